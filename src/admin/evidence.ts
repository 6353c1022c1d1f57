import { Hono } from "hono/tiny";
import type { Config } from "../config/compile.ts";
import { evidenceSchema, SLOTS } from "../journal/evidence.ts";
import { readEvidence, readExtent } from "../journal/evidence-queries.ts";
import { weigh } from "../journal/running/weigh.ts";
import { type JsonObject, tryJson } from "../util/json.ts";
import { type AdminEnv, validate } from "./context.ts";
import { journalOf, pauseOf } from "./journal-access.ts";
import { nextCursor, pageAt } from "./paging.ts";
import type { EvidencePage } from "./schemas/evidence.ts";
import * as inputs from "./schemas/inputs.ts";

function rowOf(row: JsonObject, config: Config): EvidencePage["rows"][number] {
  const evidence = tryJson(String(row.evidence));
  const known = evidenceSchema.safeParse(evidence).data;
  const peak = Number(row.peak);
  return {
    evidence,
    running: known && weigh(config, known, peak),
    caller: String(row.caller),
    count: Number(row.count),
    peak,
    burst: Number(row.burst),
    sample: String(row.sample ?? ""),
  };
}

export const evidenceRoutes = new Hono<AdminEnv>().get("/", validate("query", inputs.evidenceQuery), async (c) => {
  const { since, until, cursor, limit } = c.req.valid("query");
  const asked = { since, until, slots: SLOTS, ...pageAt(cursor, limit) };
  const db = await journalOf(c.env);
  const rows = await readEvidence(db, asked);
  const { requests, first, last, missing } = await readExtent(db, asked);
  return c.json({
    rows: rows.slice(0, limit).map((row) => rowOf(row, c.env.ctx.config)),
    next_cursor: nextCursor(rows, asked),
    requests: Number(requests),
    first: typeof first === "number" ? first : null,
    last: typeof last === "number" ? last : null,
    missing: Number(missing),
    ...(await pauseOf(c.env, since)),
  } satisfies EvidencePage);
});
