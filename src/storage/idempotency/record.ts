import { type ChargeId, newChargeId } from "../limiter/ledger.ts";

const CLOCK_SKEW_MS = 60_000;

export interface StoredResponse {
  status: number;
  /** Pairs of a name and a value. */
  headers: string[][];
  body: Uint8Array;
  /** The first request's `Accept-Encoding`, or `""`. A retry that sends the same gets the same coding. */
  acceptEncoding?: string;
}

export interface Claim {
  fingerprint: string;
  /** The fingerprint of a multipart body, less its boundary. Either one is a match. */
  formFingerprint?: string;
  /** Set for a JWT. Subjects of different issuers get records of their own. */
  issuer?: string;
  /** The request that wants to run. */
  holder: string;
  /** The charge that the request may have reserved already. An earlier attempt's goes before it. */
  charge?: ChargeId & { cost: number };
  leaseMs: number;
  ttlMs: number;
}

export interface IdempotencyRecord {
  v: 1;
  /** `done` without an answer: it ran, but the answer could not be kept. */
  state: "running" | "done" | "free";
  fingerprint: string;
  formFingerprint?: string;
  issuer?: string;
  holder: string;
  leaseEnd: number;
  expiresAt: number;
  charge: ChargeId;
  /** Set where the charge is settled beside the answer and not before it, so that a replay must make sure of it. */
  cost?: number;
  /** An earlier holder vanished, and may have been charged first. */
  inherited: boolean;
  answer?: StoredResponse;
}

export type ClaimOutcome =
  | { kind: "claimed"; charge: ChargeId }
  | { kind: "replay"; answer: StoredResponse; owed?: ChargeId & { cost: number } }
  | { kind: "mismatch" | "in_flight" | "unavailable" };

function replayOf({ answer, charge, cost }: IdempotencyRecord, now: number): ClaimOutcome {
  if (!answer) return { kind: "unavailable" };
  // Past `forgetAt` the receipt of a charge that was paid is gone, and it would be paid twice.
  const mayOwe = cost && answer.status < 400 && charge.forgetAt - CLOCK_SKEW_MS > now;
  return { kind: "replay", answer, owed: mayOwe ? { ...charge, cost } : undefined };
}

/** Decides on a claim. `record` is set when there is a new one to store. */
export function decideClaim(
  stored: IdempotencyRecord | undefined,
  claim: Claim,
  now: number,
): { outcome: ClaimOutcome; record?: IdempotencyRecord } {
  const { fingerprint, formFingerprint, issuer, holder, leaseMs, ttlMs } = claim;
  const live = stored && stored.expiresAt > now ? stored : undefined;
  const sameForm = formFingerprint !== undefined && live?.formFingerprint === formFingerprint;
  const earlier = sameForm || live?.fingerprint === fingerprint ? live : undefined;
  if (live && !earlier && live.state !== "free") return { outcome: { kind: "mismatch" } };
  if (earlier?.state === "done") return { outcome: replayOf(earlier, now) };
  if (earlier?.state === "running" && earlier.holder !== holder && earlier.leaseEnd > now)
    return { outcome: { kind: "in_flight" } };

  const expiresAt = now + leaseMs + ttlMs;
  const reserved = claim.charge && { id: claim.charge.id, forgetAt: claim.charge.forgetAt };
  const charge = earlier?.charge ?? reserved ?? newChargeId(expiresAt);
  const record: IdempotencyRecord = {
    v: 1,
    state: "running",
    fingerprint,
    formFingerprint,
    issuer,
    holder,
    leaseEnd: now + leaseMs,
    expiresAt,
    charge,
    cost: claim.charge?.cost,
    inherited: earlier !== undefined,
  };
  return { outcome: { kind: "claimed", charge }, record };
}
