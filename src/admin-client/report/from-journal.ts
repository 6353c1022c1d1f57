import * as z from "zod/mini";
import { evidenceSchema } from "../../journal/evidence.ts";
import { HOUR_MS } from "../../util/time.ts";
import type { AdminCall } from "../client.ts";
import { pagesOf } from "../client.ts";
import type { Observation, Seen } from "./evidence.ts";

const pageSchema = z.object({
  rows: z.array(
    z.object({
      evidence: z.unknown(),
      caller: z.string(),
      count: z.number(),
      peak: z.number(),
      burst: z.number(),
      sample: z.string(),
    }),
  ),
  requests: z.number(),
  first: z.nullable(z.number()),
  last: z.nullable(z.number()),
  missing: z.number(),
});

export async function seenInJournal(admin: AdminCall, since: string): Promise<Seen> {
  const observations = new Map<string, Observation>();
  const seen: Seen = { observations: [], missing: 0, isSampled: false };
  for await (const answer of pagesOf(admin, "/evidence", { since })) {
    const { rows, requests, first, last, missing } = pageSchema.parse(answer);
    const until = last === null ? undefined : Math.min(last + HOUR_MS, Date.now());
    Object.assign(seen, { requests, missing, since: first ?? undefined, until });
    for (const { evidence, caller, count, peak, burst, sample } of rows) {
      const { data } = evidenceSchema.safeParse(evidence);
      // A later release may have kinds of evidence that this one cannot weigh.
      if (!data) continue;
      const key = JSON.stringify(data);
      const observation = observations.get(key) ?? { ...data, count: 0, peak, sample, callers: new Map() };
      observation.count += count;
      observation.peak = Math.max(observation.peak, peak);
      observation.callers.set(caller, { count, burst });
      observations.set(key, observation);
    }
  }
  return { ...seen, observations: [...observations.values()] };
}
