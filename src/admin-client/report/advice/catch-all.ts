import { groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { type CountedEvidence, distinct, isServed } from "../evidence.ts";

/** Scanners ask for these, and no origin means to serve them. */
const NEVER_SERVED =
  /\/(\.(env|git|svn|hg|aws|ssh|docker|npmrc|htaccess|htpasswd|ds_store|vscode|idea)\b|(vendor\/)?phpunit(\/|$)|phpinfo|etc\/passwd$)/;
/** Scanners ask for these too, and an origin may have one or two. */
const SELDOM_SERVED =
  /\/(wp-[\w.-]+|xmlrpc\.php|phpmyadmin|cgi-bin|actuator|boaform|hnap1|owa|server-status|[^/]*\.(bak|sql|ini))(\/|$)/;
const SELDOM_SERVED_PATHS = 3;

/** Says whether a path is one of those that the origin gives one success to, as a single-page app's server does. */
export type CatchAll = (path: string) => boolean;

function answerOf({ origin_status, origin_type }: CountedEvidence): string {
  return [origin_status, origin_type].filter(Boolean).join(" ");
}

/** One scanner's path for each folder in which they were served. */
function probesByFolder(paths: string[]): Map<string, string> {
  const probes = new Map<string, string>();
  for (const pattern of [SELDOM_SERVED, NEVER_SERVED]) {
    const matching = paths.filter((path) => pattern.test(path));
    const needed = pattern === SELDOM_SERVED ? SELDOM_SERVED_PATHS : 1;
    for (const [folder, found] of groupBy(matching, (path) => path.slice(0, path.search(pattern) + 1)))
      if (found.length >= needed) probes.set(folder, found[0]);
  }
  return probes;
}

/** The start of a path, up to and with the segment below a folder. */
function branchOf(path: string, folder: string): string {
  return folder + path.slice(folder.length).split("/", 1)[0];
}

/** Finds the origin's catch-alls, and sets aside their answers, which prove nothing. */
export function setAsideCatchAlls(evidence: CountedEvidence[], draft: Draft): CatchAll[] {
  const located = evidence.filter(({ folded_path, preflight }) => folded_path !== undefined && !preflight);
  const pathsOf = (some: CountedEvidence[]): string[] => distinct(some.map(({ folded_path }) => folded_path));
  const refused = pathsOf(located.filter(({ verdict }) => verdict === "denied" || verdict === "refused"));
  const catchAlls: CatchAll[] = [];
  for (const [answer, alike] of groupBy(located.filter(isServed), answerOf)) {
    for (const [folder, probe] of probesByFolder(pathsOf(alike))) {
      // Where the origin has refused something, it does tell requests apart.
      const judged = new Set(refused.map((path) => branchOf(path, folder)));
      const covers = (path: string): boolean =>
        path.startsWith(folder) && (NEVER_SERVED.test(path) || !judged.has(branchOf(path, folder)));
      catchAlls.push(covers);
      draft.notes.add(
        `The origin answered ${answer} even to ${probe}, so it seems to answer that to everything in ${folder}. Such answers prove nothing, and nothing is suggested from them. Open what is public there yourself.`,
      );
      // A page's access rests on the origin's CORS headers, and not on its status.
      const unproven = alike.filter(({ guard, folded_path = "" }) => guard !== "cors" && covers(folded_path));
      draft.advise(unproven, "no_verdict", `the origin answers ${answer} to everything in ${folder}`);
    }
  }
  return catchAlls;
}
