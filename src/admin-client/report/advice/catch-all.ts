import { groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { type CountedEvidence, distinct, isServed } from "../evidence.ts";

/** Scanners ask for these, and no origin means to serve them. */
const NEVER_SERVED = /\/\.(?!well-known)\w|\/(phpunit|phpinfo[^/]*|etc\/passwd)(\/|$)|\.(bak|sql|ini|pem)$/;
/** Scanners ask for these too, and an origin may have one or two. */
const SELDOM_SERVED = /\/(wp-[\w.-]+|xmlrpc\.php|phpmyadmin|cgi-bin|actuator|boaform|hnap1|owa|server-status)(\/|$)/;
const SELDOM_SERVED_PATHS = 3;

function answerOf({ origin_status, origin_type }: CountedEvidence): string {
  return [origin_status, origin_type].filter(Boolean).join(" ");
}

/**
 * Sets aside the answers of an origin that gives the same success to any path, as a single-page app's server does.
 * Returns the evidence that is left.
 */
export function withoutCatchAll(evidence: CountedEvidence[], draft: Draft): CountedEvidence[] {
  const served = evidence.filter((one) => isServed(one) && one.folded_path !== undefined && !one.preflight);
  for (const [answer, alike] of groupBy(served, answerOf)) {
    const paths = distinct(alike.map(({ folded_path }) => folded_path));
    const seldom = paths.filter((path) => SELDOM_SERVED.test(path));
    const [probe] = paths.filter((path) => NEVER_SERVED.test(path)).concat(seldom.slice(SELDOM_SERVED_PATHS - 1));
    if (probe === undefined) continue;
    draft.notes.add(
      `The origin answered ${answer} even to ${probe}, so it seems to answer that to everything. Such answers prove nothing, and nothing is suggested from them.`,
    );
    // A page's access rests on the origin's CORS headers, and not on its status.
    const unproven = alike.filter(({ guard }) => guard !== "cors");
    draft.advise(unproven, "no_verdict", `the origin answers ${answer} to everything`);
  }
  return evidence.filter((counted) => !draft.advice.has(counted));
}
