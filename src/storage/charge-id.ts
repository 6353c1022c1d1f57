import { sortableId } from "../util/crypto.ts";
import type { Charge } from "./ledger.ts";

/** Longer than every retry of a settlement takes. */
const RECEIPT_MS = 10 * 60_000;

export type ChargeName = Pick<Charge, "id" | "forgetAt">;

/** Names a charge whose attempts may go on until `lastAttemptAt`. */
export function nameCharge(lastAttemptAt: number): ChargeName {
  const forgetAt = lastAttemptAt + RECEIPT_MS;
  return { id: sortableId(forgetAt), forgetAt };
}
