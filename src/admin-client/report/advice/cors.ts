import { policiesSchema } from "../../../config/schema.ts";
import type { JsonObject } from "../../../util/json.ts";
import { groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { covers } from "../entries.ts";
import { type CountedEvidence, distinct, endpointOf, isServed } from "../evidence.ts";

const ONLY_THERE =
  "Pages are allowed only on the endpoints where the origin allowed them, and will be refused on the rest. Check that they are yours: some origins allow whichever page asks. To let one of yours call the whole API, add it to the top-level cors.origins.";

function isListable(page: string | undefined): boolean {
  return page !== undefined && !page.includes("*") && policiesSchema.safeParse({ cors: { origins: [page] } }).success;
}

function isAllowed({ page_access }: CountedEvidence): boolean {
  return page_access === "named" || page_access === "any";
}

function exposedIn(evidence: CountedEvidence[]): string[] {
  const names = evidence.flatMap(({ terms, page_expose = "" }) => [
    ...(terms?.own_expose ?? []),
    ...page_expose.split(","),
  ]);
  const valid = names.map((name) => name.trim()).filter((name) => /^([\w.-]+|\*)$/.test(name));
  return [...groupBy(valid, (name) => name.toLowerCase()).values()].map(([first]) => first);
}

/** The config's list with these pages added, unless that would give some page more than the origin did. */
function listFor(reads: CountedEvidence[]): JsonObject | undefined {
  if (!reads.every(({ page, page_access }) => page_access === "named" && isListable(page))) return undefined;
  const listing = reads.filter(({ terms }) => terms?.accepts?.length !== 0);
  // A list has credentials for all its pages or for none.
  const modes = new Set([
    ...reads.map(({ page_credentials }) => page_credentials === true),
    ...listing.flatMap(({ terms }) => (terms ? terms.own_credentials === true : [])),
  ]);
  if (modes.size > 1 || listing.some(({ terms }) => terms && !terms.accepts)) return undefined;
  const credentials = modes.has(true);
  const pages = distinct(reads.map(({ page }) => page)).sort();
  const origins = distinct([...listing.flatMap(({ terms }) => terms?.accepts ?? []), ...pages]);
  if (origins.includes("*")) return undefined;
  const expose = exposedIn(reads);
  return { origins, ...(credentials && { credentials }), ...(expose.length > 0 && { expose }) };
}

/** A list overrides the origin's own CORS headers, so a page gets only the endpoints at which the origin allowed it. */
function adviseOnReads(reads: CountedEvidence[], withheld: CountedEvidence[], draft: Draft): void {
  const byPage = groupBy(withheld, ({ page }) => page);
  for (const [endpoint, alike] of groupBy(reads, endpointOf)) {
    const entry = { method: alike[0].method ?? "", path: alike[0].folded_path ?? "" };
    const others = alike.flatMap(({ page }) => byPage.get(page) ?? []);
    const isUniform = !others.some((other) => covers(entry, other.method ?? "", other.folded_path ?? ""));
    const list = isUniform ? listFor(alike) : undefined;
    const pages = distinct(alike.map(({ page }) => page)).join(", ");
    if (list) draft.proposeRoute(alike, { cors: list }, `allow ${pages} on ${endpoint}`);
    else
      draft.proposeRoute(
        alike,
        { cors: "pass" },
        `set cors: "pass" on ${endpoint}, so that the origin goes on deciding for ${pages}`,
      );
  }
  if (reads.length > 0) draft.notes.add(ONLY_THERE);
}

function isFromApp({ page = "", method = "", needs_preflight }: CountedEvidence): boolean {
  return needs_preflight === true || !/^(GET|HEAD|POST)$/.test(method) || !/^(https?:|null$)/.test(page);
}

/** Why requests that the origin's CORS headers did not allow may have a real caller all the same. */
function signOfCaller(requests: CountedEvidence[]): string | undefined {
  if (requests.some(({ page_access }) => page_access === "exempt"))
    return "it sent a form or opened a WebSocket, which any page can";
  if (requests.some(isFromApp))
    return "a browser would have stopped these requests, so they are an app's, but anyone can send that Origin";
  if (requests.some(({ method }) => method === "POST"))
    return "it wrote without reading the answer, which any page can";
  if (requests.some(({ credential_in, has_cookie }) => credential_in || has_cookie))
    return "it may be an app with a session, but any page can make a browser send a cookie";
  return undefined;
}

function adviseOnUnread(unread: CountedEvidence[], draft: Draft): void {
  for (const [page, alike] of groupBy(unread, (one) => one.page)) {
    const sign = signOfCaller(alike);
    const change = isListable(page)
      ? `add ${page} to cors.origins`
      : `set cors: "pass" for ${page}, which no list can name`;
    if (sign) draft.leave(alike, change, sign);
    else if (alike.some(({ config }) => config === undefined))
      draft.advise(alike, "no_verdict", `an earlier release did not note whether ${page} is a page or an app`);
    else draft.advise(alike, "safe", "the origin's CORS headers did not let the page read a success");
  }
}

/** A page that may read an error or follow a redirect would get a 403 in its place. */
function adviseOnReadFailures(evidence: CountedEvidence[], draft: Draft): void {
  const reads = evidence.filter((one) => !one.preflight && !one.settled && isAllowed(one));
  const placeOf = (one: CountedEvidence): string => `${one.page} ${endpointOf(one)}`;
  const served = new Set(reads.filter(isServed).map(placeOf));
  for (const one of reads.filter((other) => !served.has(placeOf(other)))) {
    const reason = `the origin let it read a ${one.origin_status} there, and no success`;
    draft.leave([one], `allow ${one.page} on ${endpointOf(one)}`, reason);
  }
}

export function adviseOnCors(evidence: CountedEvidence[], draft: Draft): void {
  const answered = evidence.filter(({ verdict }) => verdict === "served");
  const requests = answered.filter(({ preflight }) => !preflight);
  const unsettled = requests.filter(({ settled }) => !settled);
  const reads = unsettled.filter(isAllowed);
  const withheld = requests.filter((one) => !isAllowed(one));
  adviseOnReads(reads.filter(isServed), withheld, draft);
  adviseOnReadFailures(evidence, draft);
  adviseOnUnread(
    unsettled.filter((one) => !isAllowed(one)),
    draft,
  );
  // A preflight fares as the request that it asks about.
  const placeOf = ({ page, folded_path }: CountedEvidence): string => `${page} ${folded_path}`;
  const asked = groupBy(
    evidence.filter(({ preflight }) => !preflight),
    placeOf,
  );
  for (const one of answered.filter(({ preflight }) => preflight)) {
    const [request] = asked.get(placeOf(one)) ?? [];
    if (request) draft.advice.set(one, draft.adviceOn(request));
    else draft.advise([one], "safe", "no success followed these preflights");
  }
}
