import { sleep, withTimeout } from "../util/time.ts";

/** How long a request waits for KV or a Durable Object. */
export const STORE_TIMEOUT_MS = 2000;
/** Well past the time that KV takes to show a change everywhere. */
export const KV_CATCH_UP_MS = 15 * 60_000;
/** A Worker has six connections, and a call that waits for one uses up its time. */
export const CALLS_AT_ONCE = 5;
const BACKOFF_MS = [250, 1000, 3000, 8000];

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
