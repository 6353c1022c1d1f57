import type { JsonObject } from "../../../util/json.ts";
import { groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { type CountedEvidence, distinct, endpointOf } from "../evidence.ts";
import { doubtOfRoute } from "../rule.ts";

const SIZE_HEADROOM = 1.5;
const TIME_HEADROOM = 2;
const MAX_FIELDS = 5;
/** The most that the gateway holds in memory of one body. */
const MAX_HELD_MB = 24;
const HELD_BODIES = `Whatever maxBody says, a body that is validated or has an Idempotency-Key is refused over ${MAX_HELD_MB} MB. For larger ones, set validate: false and idempotency: "off" on their route.`;

interface Change {
  policies?: JsonObject;
  text: string;
}

function sizeText(bytes: number): string {
  return bytes > 2 ** 20 ? `${Math.ceil(bytes / 2 ** 20)}MB` : `${Math.max(1, Math.ceil(bytes / 1024))}KB`;
}

function changeFor({ code, guard }: CountedEvidence, endpoint: string, alike: CountedEvidence[]): Change {
  const peak = alike.reduce((most, one) => Math.max(most, one.peak), 0);
  if (code === "ambiguous_request") return { text: `give the routes that ${endpoint} could mean the same policies` };
  if (guard === "route") return { policies: {}, text: `add a route for ${endpoint}` };
  if (guard === "size") {
    const maxBody = sizeText(peak * SIZE_HEADROOM);
    return {
      policies: { maxBody },
      text: `set maxBody: "${maxBody}" on ${endpoint} (the peak of ${peak} bytes, and half again)`,
    };
  }
  if (guard === "timeout") {
    const timeout = `${Math.max(1, Math.ceil((peak * TIME_HEADROOM) / 1000))}s`;
    return { policies: { timeout }, text: `set timeout: "${timeout}" on ${endpoint} (twice the peak of ${peak} ms)` };
  }
  if (code === "idempotency_key_required")
    return { policies: { idempotency: "optional" }, text: `set idempotency: "optional" on ${endpoint}` };
  if (code === "bad_request")
    return {
      text: `${endpoint} takes bodies or Idempotency-Keys that the gateway cannot read; set validate: false or idempotency: "off" there`,
    };
  const fields = distinct(alike.map(({ param }) => param))
    .slice(0, MAX_FIELDS)
    .join(", ");
  const mend = fields ? `mend its schema for ${fields}` : "mend its schema";
  return { policies: { validate: false }, text: `set validate: false on ${endpoint}, or ${mend}` };
}

/** Advises on the guards that a route's own entry can loosen: routing, sizes, timeouts and validation. */
export function adviseOnEndpoints(evidence: CountedEvidence[], draft: Draft): void {
  const answered = evidence.filter(({ verdict, settled }) => verdict === "served" && !settled);
  // What is in doubt stands apart, so that its peak does not count for what is pasted.
  const groups = groupBy(answered, (one) => `${one.guard} ${one.code} ${endpointOf(one)} ${doubtOfRoute(one)}`);
  for (const alike of groups.values()) {
    const { policies, text } = changeFor(alike[0], endpointOf(alike[0]), alike);
    if (policies) draft.proposeRoute(alike, policies, text);
    else draft.leave(alike, text);
    if (alike.some(({ guard, peak }) => guard === "size" && peak > MAX_HELD_MB * 2 ** 20)) draft.notes.add(HELD_BODIES);
  }
}
