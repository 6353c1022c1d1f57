import { evidenceSchema } from "../../journal/evidence.ts";
import { HOUR_MS } from "../../util/time.ts";
import type { AdminClient } from "../client.ts";
import { pagesOf } from "../client.ts";
import type { Observation, Seen } from "./evidence.ts";

export async function seenInJournal(admin: AdminClient, since: string): Promise<Seen> {
  const observations = new Map<string, Observation>();
  const seen: Seen = { observations: [], missing: 0, isSampled: false };
  for await (const page of pagesOf((cursor) => admin.listEvidence({ since, cursor }))) {
    seen.requests = page.requests;
    seen.missing = page.missing;
    seen.since = page.first ?? undefined;
    seen.until = page.last === null ? undefined : Math.min(page.last + HOUR_MS, Date.now());
    for (const { evidence, caller, count, peak, burst, sample } of page.rows) {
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
