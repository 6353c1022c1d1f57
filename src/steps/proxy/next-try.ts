const FIRST_BACKOFF_MS = 100;
const MAX_BACKOFF_MS = 2000;

/** What one try showed. */
export interface TryOutcome {
  kind:
    | "worked"
    /** The client's upload stalled or broke, or the request could not be made. */
    | "client_fault"
    /** Cloudflare made no connection, so the origin has not seen the request. */
    | "unreached"
    | "failed"
    | "timed_out"
    /** A status in `breaker.statuses`. */
    | "listed";
  /** A read may be sent again after it. */
  isPassing?: boolean;
  /** The wait that the origin itself asked for. */
  retryAfterMs?: number;
}

export interface RetryState {
  retriesMade: number;
  retriesAllowed: number;
  msLeft: number;
  request: "read" | "write" | "streamed";
  onFallback: boolean;
  fallback: "none" | "works" | "fails";
  isOriginSpared: boolean;
}

export interface NextTry {
  onFallback: boolean;
  pauseMs: number;
  /** The budget spares an origin that is down. A first try of a fallback that works adds nothing to its load. */
  needsBudget: boolean;
}

function mayRepeat({ request }: RetryState, { kind, isPassing }: TryOutcome): boolean {
  if (request === "streamed") return false;
  return request === "read" ? isPassing === true : kind === "unreached";
}

/** The try that is to follow, if any. `jitter` is a random number from 0 to 1. */
export function nextTry(state: RetryState, outcome: TryOutcome, jitter: number): NextTry | undefined {
  if (state.retriesMade >= state.retriesAllowed || !mayRepeat(state, outcome)) return undefined;
  const onFallback = state.fallback !== "none";
  if (!onFallback && state.isOriginSpared) return undefined;
  const switches = onFallback && !state.onFallback;
  const backoffMs = Math.min(MAX_BACKOFF_MS, FIRST_BACKOFF_MS * 2 ** state.retriesMade) * (0.5 + jitter / 2);
  const pauseMs = switches ? 0 : Math.max(backoffMs, outcome.retryAfterMs ?? 0);
  if (pauseMs >= state.msLeft) return undefined;
  return { onFallback, pauseMs, needsBudget: !switches || state.fallback === "fails" };
}
