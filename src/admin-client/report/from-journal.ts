import { evidenceSchema } from "../../journal/evidence.ts";
import { getOrCreate } from "../../util/maps.ts";
import { HOUR_MS } from "../../util/time.ts";
import { type AdminClient, pagesOf } from "../client.ts";
import type { CountedEvidence, Seen } from "./evidence.ts";

export async function seenInJournal(admin: AdminClient, since: string): Promise<Seen> {
  const byEvidence = new Map<string, CountedEvidence>();
  const seen: Seen = { evidence: [], missing: 0, isSampled: false };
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
      const counted = getOrCreate(byEvidence, key, () => ({ ...data, count: 0, peak, sample, callers: new Map() }));
      counted.count += count;
      counted.peak = Math.max(counted.peak, peak);
      counted.callers.set(caller, { count, burst });
    }
  }
  return { ...seen, evidence: [...byEvidence.values()] };
}
