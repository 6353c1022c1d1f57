import { groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { covers } from "../entries.ts";
import { type CountedEvidence, endpointOf, isAnonymous, isDenied, isServed, total } from "../evidence.ts";

/** A success here says nothing of the credential that came with it. */
const USUALLY_PUBLIC =
  / \/$|\/(health\w*|ping|status|ready\w*|live\w*|version|robots\.txt|favicon\.ico)$| \/\.well-known\//;

const IDS_MATCH_NAMES =
  "A public route with :id matches names too, as /users/:id does /users/me. Those that were seen to be guarded have a route before it. Add one for any other.";

/** Says of an endpoint whether a made-up credential may be served there as well as a real one. */
export type IsOpen = (endpoint: string) => boolean;

export function openEndpoints(evidence: CountedEvidence[]): IsOpen {
  // An earlier release noted a request's credential only for `auth`.
  const telling = evidence.filter(
    ({ guard, config, preflight }) => guard === "auth" || (config !== undefined && !preflight),
  );
  const served = telling.filter((one) => isServed(one) && isAnonymous(one));
  const open = new Set(served.map((one) => one.limit_at ?? endpointOf(one)));
  return (endpoint) =>
    open.has(endpoint) || open.has(endpoint.replace(/^HEAD/, "GET")) || USUALLY_PUBLIC.test(endpoint);
}

/** The other endpoints that a route for this one would open, and that nobody reached without a credential. */
function guardedBeside(one: CountedEvidence, all: CountedEvidence[], served: Set<string>): CountedEvidence[] {
  const entry = { method: one.method ?? "", path: one.folded_path ?? "" };
  if (!entry.path.includes("/:")) return [];
  const others = all.filter((other) => other.folded_path !== entry.path && !served.has(endpointOf(other)));
  return others.filter((other) => covers(entry, other.method ?? "", other.folded_path ?? ""));
}

/** A batch's procedure that was not served alone. The gateway refuses a batch that is more open than one of them. */
function guardedProcedure({ method, folded_path = "" }: CountedEvidence, served: Set<string>): string | undefined {
  const start = folded_path.lastIndexOf("/") + 1;
  const names = folded_path.slice(start).split(",");
  const endpoints = names.map((name) => `${method} ${folded_path.slice(0, start)}${name}`);
  return names.length > 1 ? endpoints.find((endpoint) => !served.has(endpoint)) : undefined;
}

function adviseOnEndpoint(anonymous: CountedEvidence[], beside: CountedEvidence[], draft: Draft): void {
  const answered = anonymous.filter(({ verdict }) => verdict === "served");
  const [first] = answered;
  if (!first) return;
  const endpoint = endpointOf(first);
  const change = `make ${endpoint} public`;
  const denied = total(anonymous.filter(isDenied));
  const served = total(answered.filter(isServed));
  // A login refuses some who try. Among ids, one that is refused shows that the others are public only one by one.
  const isMixed = endpoint.includes("/:") ? denied > 0 : denied > served;
  if (isMixed && served > 0) {
    draft.leave(answered, change, `without a credential, the origin served ${served} there and turned away ${denied}`);
    return;
  }
  const [guarded] = beside;
  // An entry without `auth` gets the top-level one, which is not this route's.
  if (guarded && answered.some(({ terms }) => terms?.routing === "routes" && !terms.inherits)) {
    draft.leave(answered, change, `it would open ${endpointOf(guarded)} too`);
    return;
  }
  if (!draft.proposeRoute(answered, { auth: "none" }, change)) return;
  for (const other of beside) draft.keepAsItIs(other);
  if (endpoint.includes("/:id")) draft.notes.add(IDS_MATCH_NAMES);
  if (denied > 0)
    draft.notes.add(
      `At ${endpoint} the origin turned away some callers without a credential and served others. It goes on deciding there.`,
    );
}

/** Opens the endpoints that the origin served to a caller without any credential, and no others. */
export function adviseOnPublic(unread: CountedEvidence[], draft: Draft): void {
  const anonymous = unread.filter(isAnonymous);
  const served = anonymous.filter(isServed);
  const endpoints = new Set(served.map(endpointOf));
  const denied = new Set(anonymous.filter(isDenied).map(endpointOf));
  const undisputed = new Set([...endpoints].filter((endpoint) => !denied.has(endpoint)));
  // A path that the origin does not have needs no guard.
  const existing = unread.filter(({ origin_status }) => origin_status !== 404);
  for (const alike of groupBy(anonymous, endpointOf).values()) {
    const [first] = alike;
    const procedure = guardedProcedure(first, endpoints);
    if (procedure) {
      const reason = `if it is a batch, ${procedure} must be public too, and that was not served alone`;
      draft.leave(alike.filter(isServed), `make ${endpointOf(first)} public`, reason);
      continue;
    }
    const beside = alike.some(isServed) ? guardedBeside(first, existing, undisputed) : [];
    adviseOnEndpoint(alike, beside, draft);
  }
  const written = new Set(served.filter(({ method }) => method === "PUT").map(({ folded_path }) => folded_path));
  for (const one of anonymous) {
    // Clients ask whether a thing exists before they make it, and must be told that it does not.
    const isLookup = one.origin_status === 404 && /^(GET|HEAD)$/.test(one.method ?? "") && written.has(one.folded_path);
    if (isLookup && !endpoints.has(endpointOf(one)))
      draft.leave([one], `make ${endpointOf(one)} public`, "clients look there before they write, but got only 404");
  }
}
