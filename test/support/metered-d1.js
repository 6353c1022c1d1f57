import { request } from "./http.js";

/** The source of an app that runs a list of statements in the runtime's own D1. Miniflare's proxy takes a call for each. */
export const D1_APP = `{ async fetch(request, { GATEWAY_DB: db }) {
  const statements = (await request.json()).map(({ sql, values }) => db.prepare(sql).bind(...values));
  return Response.json(await db.batch(statements).then((results) => ({ results }), ({ message }) => ({ message })));
} }`;

/** The database behind a `D1_APP`. `rows` adds up what D1 itself says that it wrote and read. */
export function meteredD1(url) {
  const rows = { written: 0, read: 0 };
  const batch = async (statements) => {
    const { results, message } = (await request(url, "/", { json: statements })).json;
    if (!results) throw new Error(message);
    for (const { meta } of results) {
      rows.written += meta.rows_written;
      rows.read += meta.rows_read;
    }
    return results;
  };
  const statement = (sql, values = []) => {
    const all = async () => (await batch([{ sql, values }]))[0];
    const first = async () => (await all()).results[0] ?? null;
    return { sql, values, bind: (...bound) => statement(sql, bound), all, run: all, first };
  };
  /** The rows that `work` writes and reads. */
  const costOf = async (work) => {
    const before = { ...rows };
    await work();
    return { written: rows.written - before.written, read: rows.read - before.read };
  };
  return { db: { prepare: statement, batch }, rows, costOf };
}
