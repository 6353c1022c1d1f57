import { BoundedMap } from "../util/maps.ts";

/** Reads a record, and refuses one that a later release wrote in a format that this one would damage. */
export function loadRecord<T extends { v: 1 }>(storage: SyncKvStorage, key: string): T | undefined {
  const record = storage.get<T>(key);
  if (record !== undefined && record.v !== 1) throw new Error(`a stored record has the unknown version ${record.v}`);
  return record;
}

/** Keeps the records last written in memory too, since a busy object reads each one back on its next call. */
export function withWriteCache(storage: SyncKvStorage, capacity: number): SyncKvStorage {
  const recent = new BoundedMap<string, unknown>(capacity);
  return {
    // The type is the caller's claim about its own record, as it is for the storage itself.
    get: <T>(key: string) => (recent.get(key) as T | undefined) ?? storage.get<T>(key),
    put(key, value) {
      storage.put(key, value);
      recent.set(key, value);
    },
    delete(key) {
      recent.delete(key);
      return storage.delete(key);
    },
    list: (options) => storage.list(options),
  };
}
