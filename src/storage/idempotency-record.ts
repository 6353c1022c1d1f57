import type { ChargeName } from "./charge-id.ts";
import { nameCharge } from "./charge-id.ts";

export interface StoredAnswer {
  status: number;
  /** Pairs of a name and a value. */
  headers: string[][];
  body: Uint8Array;
}

export interface Claim {
  fingerprint: string;
  /** The request that wants to run. */
  holder: string;
  leaseMs: number;
  ttlMs: number;
}

export interface KeyRecord {
  v: 1;
  /** `done` without an answer: it ran, but the answer could not be kept. */
  state: "running" | "done" | "free";
  fingerprint: string;
  holder: string;
  leaseEnd: number;
  expiresAt: number;
  charge: ChargeName;
  /** An earlier holder vanished, and may have been charged first. */
  inherited: boolean;
  answer?: StoredAnswer;
}

export type Outcome =
  | { kind: "claimed"; charge: ChargeName }
  | { kind: "replay"; answer: StoredAnswer }
  | { kind: "mismatch" | "in_flight" | "unavailable" };

/** Decides on a claim. `record` is set when there is a new one to store. */
export function decideClaim(
  stored: KeyRecord | undefined,
  claim: Claim,
  now: number,
): { outcome: Outcome; record?: KeyRecord } {
  const { fingerprint, holder, leaseMs, ttlMs } = claim;
  const live = stored && stored.expiresAt > now ? stored : undefined;
  const earlier = live?.fingerprint === fingerprint ? live : undefined;
  if (live && !earlier && live.state !== "free") return { outcome: { kind: "mismatch" } };
  if (earlier?.state === "done")
    return { outcome: earlier.answer ? { kind: "replay", answer: earlier.answer } : { kind: "unavailable" } };
  if (earlier?.state === "running" && earlier.holder !== holder && earlier.leaseEnd > now)
    return { outcome: { kind: "in_flight" } };

  const expiresAt = now + leaseMs + ttlMs;
  const charge = earlier?.charge ?? nameCharge(expiresAt);
  const inherited = earlier !== undefined;
  const record: KeyRecord = {
    v: 1,
    state: "running",
    fingerprint,
    holder,
    leaseEnd: now + leaseMs,
    expiresAt,
    charge,
    inherited,
  };
  return { outcome: { kind: "claimed", charge }, record };
}
