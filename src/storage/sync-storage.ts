import { BoundedMap } from "../util/bounded-map.ts";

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
