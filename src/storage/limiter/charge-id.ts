import { sortableId } from "../../util/crypto.ts";
import type { Charge } from "./ledger.ts";

/** Longer than every retry of a settlement takes. */
const RECEIPT_MS = 10 * 60_000;

export type ChargeId = Pick<Charge, "id" | "forgetAt">;

/** Makes the id of a charge whose attempts may go on until `lastAttemptAt`. */
export function newChargeId(lastAttemptAt: number): ChargeId {
  const forgetAt = lastAttemptAt + RECEIPT_MS;
  return { id: sortableId(forgetAt), forgetAt };
}
