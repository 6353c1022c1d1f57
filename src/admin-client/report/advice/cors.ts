import { policiesSchema } from "../../../config/schema.ts";
import type { JsonObject } from "../../../util/json.ts";
import { groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { covers } from "../entries.ts";
import { type CountedEvidence, distinct, endpointOf, isServed } from "../evidence.ts";
import { typeScriptOf } from "../source.ts";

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
  const [credentials, other] = new Set([
    ...reads.map(({ page_credentials }) => page_credentials === true),
    ...listing.flatMap(({ terms }) => (terms ? terms.own_credentials === true : [])),
  ]);
  if (other !== undefined || listing.some(({ terms }) => terms && !terms.accepts)) return undefined;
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
  if (reads.length === 0) return;
  const whole = typeScriptOf({ cors: listFor(reads) ?? "pass" }).slice(0, -1);
  draft.notes.add(
    `Pages are allowed only on the endpoints where the origin allowed them, and will be refused on the rest. Check that they are yours: some origins allow whichever page asks. If they may call the whole API, set ${whole} at the top level, and leave cors out of the routes.`,
  );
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

export function adviseOnCors(evidence: CountedEvidence[], draft: Draft): void {
  const answered = evidence.filter(({ verdict }) => verdict === "served");
  const requests = answered.filter(({ preflight }) => !preflight);
  const open = requests.filter(({ settled }) => !settled);
  const reads = open.filter(isAllowed);
  const withheld = requests.filter((one) => !isAllowed(one));
  adviseOnReads(reads.filter(isServed), withheld, draft);
  for (const one of reads.filter((other) => !isServed(other)))
    draft.proposeRoute([one], {}, `allow ${one.page} on ${endpointOf(one)}`);
  adviseOnUnread(
    open.filter((one) => !isAllowed(one)),
    draft,
  );
  // A preflight fares as the request that it asks about.
  const placeOf = ({ page, folded_path }: CountedEvidence): string => `${page} ${folded_path}`;
  const asked = groupBy(requests, placeOf);
  for (const one of answered.filter(({ preflight }) => preflight)) {
    const [request] = asked.get(placeOf(one)) ?? [];
    if (request) draft.advice.set(one, draft.adviceOn(request));
    else draft.advise([one], "safe", "no success followed these preflights");
  }
}
