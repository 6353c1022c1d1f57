import type { JsonObject } from "../../../util/json.ts";
import { groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { type CountedEvidence, distinct, isServed } from "../evidence.ts";

const SIZE_HEADROOM = 1.5;
const TIME_HEADROOM = 2;
const MAX_FIELDS = 5;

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
  // A route for GET serves HEAD too, so one peak must do for both.
  const endpointOf = ({ method, folded_path }: CountedEvidence): string =>
    `${method === "HEAD" ? "GET" : method} ${folded_path}`;
  const groups = groupBy(evidence.filter(isServed), (one) => `${one.guard} ${one.code} ${endpointOf(one)}`);
  for (const alike of groups.values()) {
    const [first] = alike;
    const { policies, text } = changeFor(first, endpointOf(first), alike);
    if (policies) draft.route(first, policies);
    draft.advise(alike, "would_break", text);
  }
}
