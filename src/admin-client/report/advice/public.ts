import { isRedirect } from "../../../journal/evidence.ts";
import { CREDENTIAL_HEADER, CREDENTIAL_PARAMETER } from "../../../secrets/names.ts";
import { groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { covers } from "../entries.ts";
import { type CountedEvidence, endpointOf, isAnonymous, isDenied, isServed, total } from "../evidence.ts";

/** A success here says nothing of the credential that came with it. */
const USUALLY_PUBLIC =
  / \/$|\/(health\w*|up|ping|status|ready\w*|live\w*|version|robots\.txt|favicon\.ico)$| \/\.well-known\//;

const IDS_MATCH_NAMES =
  "A public route with :id matches names too, as /users/:id does /users/me. Those that were seen to be guarded have a route before it. Add one for any other.";

const COUNTS_BY_ADDRESS =
  "A public route reads no credential, so its rate limit counts by address, for holders of keys too.";
/** One such path takes every operation of an API. */
const MANY_OPERATIONS = /\/(graphql|gql|jsonrpc|rpc|mcp)$/;

/** Says whether a made-up credential in `source` may be served at an endpoint as well as a real one. */
export type MayBePublic = (endpoint: string, source: string | undefined) => boolean;

/** Whether a source is often sent for other reasons, as a visitor's cookie and `?key=welcome` are. */
function isWeak(source: string | undefined): boolean {
  const [kind, name = ""] = source?.split(":") ?? [];
  if (kind === "header") return !CREDENTIAL_HEADER.test(name);
  return kind === "cookie" || (kind === "query" && !CREDENTIAL_PARAMETER.test(name));
}

export function publicEndpointsIn(evidence: CountedEvidence[]): MayBePublic {
  // An earlier release noted a request's credential only for `auth`.
  const telling = evidence.filter(
    ({ guard, config, preflight }) => guard === "auth" || (config !== undefined && !preflight),
  );
  const served = telling.filter((one) => isServed(one) && isAnonymous(one));
  const open = new Set(served.map((one) => one.limit_at ?? endpointOf(one)));
  const guarded = new Set(telling.filter(isDenied).map(endpointOf));
  return (endpoint, source) => {
    if (open.has(endpoint) || open.has(endpoint.replace(/^HEAD/, "GET"))) return true;
    return USUALLY_PUBLIC.test(endpoint) || (isWeak(source) && !guarded.has(endpoint));
  };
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

/** Why an endpoint may be public for only some of the callers without a credential, if it may. */
function doubtOfMixed(endpoint: string, anonymous: CountedEvidence[]): string | undefined {
  const served = total(anonymous.filter(isServed));
  if (served === 0) return undefined;
  if (MANY_OPERATIONS.test(endpoint)) return "that would open every operation that is sent there";
  const hasIds = endpoint.includes("/:");
  // A private id may lead to a login page, or be said not to exist.
  const turnedAway = total(anonymous.filter((one) => isDenied(one) || (hasIds && isRedirect(one))));
  const notFound = hasIds ? total(anonymous.filter(({ origin_status }) => origin_status === 404)) : 0;
  // A login refuses some who try.
  const tolerated = !hasIds && /^(POST|PUT) /.test(endpoint) ? served : 0;
  if (turnedAway <= tolerated && notFound <= served) return undefined;
  return `without a credential, the origin served ${served} there and turned away ${turnedAway + notFound}`;
}

function adviseOnEndpoint(anonymous: CountedEvidence[], beside: CountedEvidence[], draft: Draft): void {
  const answered = anonymous.filter(({ verdict }) => verdict === "served");
  const [first] = answered;
  if (!first) return;
  const endpoint = endpointOf(first);
  const change = `make ${endpoint} public`;
  const doubt = doubtOfMixed(endpoint, anonymous);
  if (doubt) {
    draft.leave(answered, change, doubt);
    return;
  }
  const [guarded] = beside;
  // An entry without `auth` gets the top-level one, which is not this route's.
  if (guarded && answered.some(({ terms }) => terms?.routing === "routes" && !terms.inherits)) {
    draft.leave(answered, change, `it would open ${endpointOf(guarded)} too`);
    return;
  }
  if (!draft.proposeRoute(answered, { auth: "none" }, change)) return;
  // The route takes the requests that were in doubt too.
  draft.advise(answered, "would_break", change);
  for (const other of beside) draft.keepAsItIs(other);
  draft.notes.add(COUNTS_BY_ADDRESS);
  if (endpoint.includes("/:")) draft.notes.add(IDS_MATCH_NAMES);
  if (anonymous.some(isDenied))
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
  const written = new Set(served.filter(({ method }) => method === "PUT").map(({ folded_path }) => folded_path));
  // Clients ask whether a thing exists before they make it, and must be told that it does not.
  const isLookup = ({ origin_status, method = "", folded_path }: CountedEvidence): boolean =>
    origin_status === 404 && /^(GET|HEAD)$/.test(method) && written.has(folded_path);
  const telling = anonymous.filter((one) => !isLookup(one));
  for (const alike of groupBy(telling, endpointOf).values()) {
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
  for (const one of anonymous.filter((other) => isLookup(other) && !endpoints.has(endpointOf(other))))
    draft.leave([one], `make ${endpointOf(one)} public`, "clients look there before they write, but got only 404");
}
