import { BoundedMap } from "./bounded-map.ts";
import { sleep, within } from "./time.ts";

/** How long a request waits for KV or a Durable Object. */
export const STORE_TIMEOUT_MS = 2000;
const BACKOFF_MS = [250, 1000, 3000, 8000];

export type Defer = (work: Promise<unknown>) => void;

/** The part of a Durable Object's synchronous storage that the decisions need. A `Map` can stand in for it. */
export interface Shelf {
  get<T>(key: string): T | undefined;
  put<T>(key: string, value: T): void;
  delete(key: string): boolean;
  list<T>(options: { prefix?: string; limit?: number }): Iterable<[string, T]>;
}

/** Reads a record, and refuses one that a later release wrote in a format that this one would damage. */
export function load<T extends { v: 1 }>(shelf: Shelf, key: string): T | undefined {
  const record = shelf.get<T>(key);
  if (record !== undefined && record.v !== 1) throw new Error(`a stored record has the unknown version ${record.v}`);
  return record;
}

export async function askStore<T>(call: () => Promise<T>): Promise<T> {
  return within(STORE_TIMEOUT_MS, call());
}

/** For a call that is safe to repeat: it gets a second try if the platform says that the fault is a passing one. */
export async function askStoreTwice<T>(call: () => Promise<T>): Promise<T> {
  try {
    return await askStore(call);
  } catch (error) {
    if (error instanceof Error && "retryable" in error && !("overloaded" in error)) return askStore(call);
    throw error;
  }
}

/** Makes a call that is safe to repeat and must not be lost. After a failure it is tried on in the background. */
export async function insist(
  call: () => Promise<unknown>,
  defer: Defer,
  giveUp: (error: unknown) => void,
): Promise<void> {
  const retry = async (firstError: unknown): Promise<void> => {
    for (const pause of BACKOFF_MS) {
      await sleep(pause);
      if (
        await askStore(call).then(
          () => true,
          () => false,
        )
      )
        return;
    }
    giveUp(firstError);
  };
  await askStoreTwice(call).catch((error) => defer(retry(error)));
}

/** Keeps the records last written in memory too, since a busy object reads each one back on its next call. */
export function withMemory(shelf: Shelf, capacity: number): Shelf {
  const recent = new BoundedMap<string, unknown>(capacity);
  return {
    // The type is the caller's claim about its own record, as it is for the storage itself.
    get: <T>(key: string) => (recent.get(key) as T | undefined) ?? shelf.get<T>(key),
    put(key, value) {
      shelf.put(key, value);
      recent.set(key, value);
    },
    delete(key) {
      recent.delete(key);
      return shelf.delete(key);
    },
    list: (options) => shelf.list(options),
  };
}
