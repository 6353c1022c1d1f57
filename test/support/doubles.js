import { sleep } from "../../src/util/time.ts";

/** A Durable Object's storage: it copies values in and out, and lists them in order of key. */
export function memoryStorage() {
  const rows = new Map();
  return {
    rows,
    get: (key) => structuredClone(rows.get(key)),
    put: (key, value) => void rows.set(key, structuredClone(value)),
    delete: (key) => rows.delete(key),
    list: ({ prefix = "", startAfter = "", limit }) =>
      structuredClone(
        [...rows]
          .filter(([key]) => key.startsWith(prefix) && key > startAfter)
          .sort(([a], [b]) => (a < b ? -1 : 1))
          .slice(0, limit),
      ),
  };
}

/** KV as production has it: its limits are enforced, and a write shows in other places only after `lagMs`. */
export function productionKv(lagMs) {
  const history = new Map();
  const counts = { reads: 0, writes: 0, lists: 0, refused: 0 };
  const refuse = (reason) => {
    counts.refused++;
    throw new Error(reason);
  };
  const seenFrom = (place, key) => {
    const version = history.get(key)?.findLast(({ at, by }) => by === place || at + lagMs <= Date.now());
    return version && version.expiresAt > Date.now() ? version : undefined;
  };
  const at = (place) => ({
    async get(key, { cacheTtl = 60 } = {}) {
      counts.reads++;
      if (cacheTtl < 30 || Buffer.byteLength(key) > 512) refuse("400 bad read");
      await sleep(5);
      return seenFrom(place, key)?.value ?? null;
    },
    async put(key, value, { metadata, expirationTtl = Number.POSITIVE_INFINITY } = {}) {
      counts.writes++;
      const versions = history.get(key) ?? [];
      if (Date.now() - (versions.at(-1)?.at ?? 0) < 1000) refuse("429 Too Many Requests");
      if (expirationTtl < 60 || Buffer.byteLength(key) > 512 || JSON.stringify(metadata ?? 0).length > 1024)
        refuse("400 bad write");
      history.set(key, [
        ...versions,
        { value, metadata, by: place, at: Date.now(), expiresAt: Date.now() + expirationTtl * 1000 },
      ]);
      await sleep(20);
    },
    async list({ prefix }) {
      counts.lists++;
      await sleep(20);
      const names = [...history.keys()].filter((name) => name.startsWith(prefix) && seenFrom(place, name));
      return { keys: names.map((name) => ({ name, metadata: seenFrom(place, name).metadata })), list_complete: true };
    },
  });
  return { at, counts };
}

/** The most that any span of `window` holds of admissions that each took place between `from` and `to`. */
export function fullestWindow(admissions, window) {
  const byEnd = admissions.toSorted((a, b) => a.to - b.to);
  const starts = [...new Set(admissions.map(({ from }) => from))].sort((a, b) => a - b);
  const byStart = admissions.toSorted((a, b) => a.from - b.from);
  const inside = new Set();
  let [entered, left, fullest] = [0, 0, 0];
  for (const start of starts) {
    for (; entered < byEnd.length && byEnd[entered].to < start + window; entered++)
      if (byEnd[entered].from >= start) inside.add(byEnd[entered]);
    for (; byStart[left].from < start; left++) inside.delete(byStart[left]);
    fullest = Math.max(fullest, inside.size);
  }
  return fullest;
}
