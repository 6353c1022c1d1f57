import { type Evidence, isRedirect, type Terms } from "../../journal/evidence.ts";

/** What one caller did, among requests with the same evidence. */
export interface CallerCount {
  count: number;
  /** The most requests past a rate limit in one window. */
  burst: number;
  /** `""` where none of its requests can be explained. */
  sample: string;
}

/** The requests that have the same evidence, added up. */
export interface CountedEvidence extends Evidence {
  count: number;
  peak: number;
  callers: Map<string, CallerCount>;
  /** What the config that is being advised on says of these requests. Unset where that is not known. */
  terms?: Terms;
  /** How that config has dealt with them, if it has. */
  settled?: string;
}

/** What a log or the journal has to say, and how much of the traffic it covers. */
export interface Seen {
  evidence: CountedEvidence[];
  /** Which config the advice is for, where that may not be the one that is running. */
  caveat?: string;
  since?: number;
  until?: number;
  requests?: number;
  /** Events that there was no room for. */
  missing: number;
  isSampled: boolean;
  /** When the journal last paused in the period. */
  pausedAt?: string;
}

export function total(evidence: { count: number }[]): number {
  return evidence.reduce((sum, { count }) => sum + count, 0);
}

/** A redirect is no success: it may lead to a login page. */
export function isServed(evidence: Evidence): boolean {
  return evidence.verdict === "served" && !isRedirect(evidence);
}

export function isDenied({ verdict }: Evidence): boolean {
  return verdict === "denied";
}

/** Whether the gateway itself knew who this caller was. */
export function isVerified(caller: string): boolean {
  return /^(account|key) /.test(caller);
}

/** Whether the requests had nothing that the origin may have taken for a credential. */
export function isAnonymous({ code, credential_in, has_cookie, callers }: CountedEvidence): boolean {
  if (credential_in !== undefined || has_cookie || code === "malformed_authorization") return false;
  return [...callers.keys()].every((caller) => !isVerified(caller) && !caller.startsWith("token "));
}

export function endpointOf({ method, folded_path }: Evidence): string {
  return `${method} ${folded_path}`;
}

export function distinct<T>(values: (T | undefined)[]): T[] {
  return [...new Set(values)].filter((value) => value !== undefined);
}
