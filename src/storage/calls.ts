import { sleep, withTimeout } from "../util/time.ts";

/** How long a request waits for KV or a Durable Object. */
export const STORE_TIMEOUT_MS = 2000;
/** Well past the time that KV takes to show a change everywhere. */
export const KV_CATCH_UP_MS = 15 * 60_000;
/** How long an object goes on trying to write a change that KV refuses. */
export const KV_GIVE_UP_MS = 30 * 24 * 60 * 60_000;
/** A Worker has six connections, and a call that waits for one uses up its time. */
const CALLS_AT_ONCE = 5;
const BACKOFF_MS = [250, 1000, 3000, 8000];
const LONGEST_PAUSE_MS = 10 * 60_000;

export type Defer = (work: Promise<unknown>) => void;

export async function callWithTimeout<T>(call: () => Promise<T>): Promise<T> {
  return withTimeout(STORE_TIMEOUT_MS, call());
}

/** For a call that is safe to repeat: it gets a second try if the platform says that the fault is a passing one. */
export async function callWithOneRetry<T>(call: () => Promise<T>): Promise<T> {
  try {
    return await callWithTimeout(call);
  } catch (error) {
    if (error instanceof Error && "retryable" in error && !("overloaded" in error)) return callWithTimeout(call);
    throw error;
  }
}

/** Makes a call that is safe to repeat and must not be lost. After a failure it is tried on in the background. */
export async function retryInBackground(
  call: () => Promise<unknown>,
  defer: Defer,
  giveUp: (error: unknown) => void,
): Promise<void> {
  const retry = async (firstError: unknown): Promise<void> => {
    for (const pause of BACKOFF_MS) {
      await sleep(pause);
      try {
        await callWithTimeout(call);
        return;
      } catch {
        // `giveUp` gets only the first error.
      }
    }
    giveUp(firstError);
  };
  await callWithOneRetry(call).catch((error) => defer(retry(error)));
}

/** When to try again at work that has been failing since a time. The pauses grow with the outage. */
export function nextTryAt(since: number, now: number): number {
  return now + Math.min(LONGEST_PAUSE_MS, 1000 + (now - since) / 10);
}

/** Maps with at most `CALLS_AT_ONCE` calls under way. */
export async function mapInTurns<T, Result>(
  items: T[],
  work: (item: T, index: number) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  const queue = items.entries();
  const drain = async (): Promise<void> => {
    for (const [index, item] of queue) results[index] = await work(item, index);
  };
  // Every call is waited for, so that none is cut off when the first failure is thrown.
  const settled = await Promise.allSettled(Array.from({ length: CALLS_AT_ONCE }, drain));
  const failure = settled.find((one) => one.status === "rejected");
  if (failure) throw failure.reason;
  return results;
}
