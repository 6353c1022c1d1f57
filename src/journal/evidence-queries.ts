import type { JsonObject } from "../util/json.ts";
import { inHours, type PagedPeriod, type Period, select } from "./queries.ts";

interface EvidenceQuery extends PagedPeriod {
  /** How many slots a window has. */
  slots: number;
}

/**
 * The evidence of a period, added up for each caller. `burst` is the most that fell in one window of a rate limit, at
 * all endpoints together. Not every request gets a record, and `sample` is only ever one that has.
 */
export function readEvidence(db: D1Database, query: EvidenceQuery): Promise<JsonObject[]> {
  const { slots, offset, limit } = query;
  const sql = `SELECT evidence, caller, sum(count) AS count, max(peak) AS peak, max(burst) AS burst,
      min((SELECT id FROM journal_requests WHERE id = sample)) AS sample
    FROM (SELECT *, sum(count) OVER (PARTITION BY json_remove(evidence, '$.limit_at'), caller
        ORDER BY slot RANGE ${slots} PRECEDING) AS burst
      FROM journal_evidence WHERE {})
    GROUP BY evidence, caller ORDER BY evidence, caller LIMIT ${limit} OFFSET ${offset}`;
  return select(db, sql, inHours(query));
}

/** How many requests a period had, its first and last hour with any, and how many are missing from the evidence. */
export async function readExtent(db: D1Database, period: Period): Promise<JsonObject> {
  const sql = `SELECT total(requests) AS requests, min(hour) AS first, max(hour) AS last,
    (SELECT total(uncounted) + total(unweighed) FROM journal_gaps WHERE {}) AS missing FROM journal_endpoints WHERE {}`;
  const [extent = {}] = await select(db, sql, inHours(period));
  return extent;
}
