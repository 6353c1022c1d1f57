import type { Evidence } from "../../journal/evidence.ts";

/** What one caller did, among requests with the same evidence. */
export interface CallerCount {
  count: number;
  /** The most requests past a rate limit in one window. */
  burst: number;
}

/** The requests that have the same evidence, added up. */
export interface CountedEvidence extends Evidence {
  count: number;
  peak: number;
  sample: string;
  callers: Map<string, CallerCount>;
}

/** What a log or the journal has to say, and how much of the traffic it covers. */
export interface Seen {
  evidence: CountedEvidence[];
  since?: number;
  until?: number;
  requests?: number;
  /** Events that there was no room for. */
  missing: number;
  isSampled: boolean;
}

export function total(evidence: { count: number }[]): number {
  return evidence.reduce((sum, { count }) => sum + count, 0);
}

export function isServed({ verdict }: Evidence): boolean {
  return verdict === "served";
}

export function endpointOf({ method, folded_path }: Evidence): string {
  return `${method} ${folded_path}`;
}

export function distinct<T>(values: (T | undefined)[]): T[] {
  return [...new Set(values)].filter((value) => value !== undefined);
}
