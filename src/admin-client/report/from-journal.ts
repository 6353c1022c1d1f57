import { evidenceSchema, runningSchema } from "../../journal/evidence.ts";
import { getOrCreate } from "../../util/maps.ts";
import { HOUR_MS } from "../../util/time.ts";
import { type AdminClient, pagesOf } from "../client.ts";
import { type CountedEvidence, distinct, type Seen } from "./evidence.ts";

const EARLIER_RELEASE =
  "This gateway runs an earlier release, which cannot tell its config, so there is nothing to paste. Deploy this release and ask again: the evidence is kept.";
const DEPLOYING = "The config changed while the journal was being read, so there is nothing to paste. Ask again.";

function caveatOn(observed: CountedEvidence[]): string | undefined {
  if (observed.length > 0 && observed.every(({ terms }) => !terms)) return EARLIER_RELEASE;
  return distinct(observed.map(({ terms }) => terms?.config)).length > 1 ? DEPLOYING : undefined;
}

export async function seenInJournal(admin: AdminClient, since: string): Promise<Seen> {
  const byEvidence = new Map<string, CountedEvidence>();
  const seen: Seen = { evidence: [], missing: 0, isSampled: false };
  for await (const page of pagesOf((cursor) => admin.listEvidence({ since, cursor }))) {
    seen.requests = page.requests;
    seen.missing = page.missing;
    seen.pausedAt = page.paused_at;
    seen.since = page.first ?? undefined;
    seen.until = page.last === null ? undefined : Math.min(page.last + HOUR_MS, Date.now());
    for (const { evidence, running, caller, count, peak, burst, sample } of page.rows) {
      const { data } = evidenceSchema.safeParse(evidence);
      // A later release may have kinds of evidence that this one cannot weigh.
      if (!data) continue;
      const terms = runningSchema.safeParse(running).data;
      const fresh = (): CountedEvidence => ({
        ...data,
        terms,
        settled: terms?.settled,
        count: 0,
        peak,
        callers: new Map(),
      });
      const counted = getOrCreate(byEvidence, JSON.stringify([data, terms]), fresh);
      counted.count += count;
      counted.peak = Math.max(counted.peak, peak);
      counted.callers.set(caller, { count, burst, sample });
    }
  }
  const evidence = [...byEvidence.values()];
  const caveat = caveatOn(evidence.filter(({ kind }) => kind === "observed"));
  return { ...seen, caveat, evidence: caveat ? evidence.map((one) => ({ ...one, terms: undefined })) : evidence };
}
