import { DatabaseSync } from "node:sqlite";
import { BoundedMap, getOrCreate } from "../../src/util/maps.ts";

const MAX_QUEUE_MS = 10_000;

const statements = new WeakMap();

function prepared(sqlite, sql) {
  const known = getOrCreate(statements, sqlite, () => new BoundedMap(200));
  return getOrCreate(known, sql, () => sqlite.prepare(sql));
}

/**
 * D1 as production has it, on real SQLite: one query at a time, a queue that overflows, and its bounds on statements.
 * `after(ms)` waits. A query takes `costOf(rowsWritten)`. `carry` may delay a call or lose its reply.
 */
export function productionD1({
  after,
  now = Date.now,
  costOf = (rows) => 3 + rows * 0.05,
  carry = (call) => call(),
  sqlite = new DatabaseSync(":memory:"),
}) {
  const counts = { queries: 0, overloaded: 0, busyMs: 0 };
  const totalChanges = sqlite.prepare("SELECT total_changes() AS n");
  const changed = () => totalChanges.get().n;
  let freeAt = 0;
  const execute = ({ sql, values }) => {
    if (values.length > 100 || sql.length > 100_000 || values.some((value) => Buffer.byteLength(String(value)) > 2e6))
      throw new Error("D1_ERROR: too large");
    const before = changed();
    const numbered = /\?\d/.test(sql)
      ? [Object.fromEntries(values.map((value, index) => [`?${index + 1}`, value]))]
      : values;
    const results = prepared(sqlite, sql).all(...numbered);
    const changes = changed() - before;
    // D1 also counts the rows of indexes, so what a write costs is tested on the runtime's own.
    return { results: results.map((row) => ({ ...row })), meta: { changes, rows_written: changes } };
  };
  const transact = (statements) => {
    sqlite.exec("BEGIN");
    try {
      const results = statements.map(execute);
      sqlite.exec("COMMIT");
      return results;
    } catch (error) {
      // A full database has rolled back by itself.
      if (sqlite.isTransaction) sqlite.exec("ROLLBACK");
      throw error;
    }
  };
  const queue = async (statements) => {
    counts.queries++;
    if (freeAt - now() > MAX_QUEUE_MS) {
      counts.overloaded++;
      throw new Error("D1_ERROR: D1 DB is overloaded. Requests queued for too long.");
    }
    const results = transact(statements);
    const costMs = costOf(results.reduce((sum, { meta }) => sum + meta.changes, 0));
    counts.busyMs += costMs;
    freeAt = Math.max(freeAt, now()) + costMs;
    await after(freeAt - now());
    return results;
  };
  const batch = (statements) => carry(() => queue(statements));
  const statement = (sql, values = []) => {
    const all = async () => (await batch([{ sql, values }]))[0];
    return {
      sql,
      values,
      bind: (...bound) => statement(sql, bound),
      all,
      run: all,
      first: async () => (await all()).results[0] ?? null,
    };
  };
  const one = (sql) => ({ ...sqlite.prepare(sql).get() });
  return { db: { prepare: statement, batch }, sqlite, counts, one };
}
