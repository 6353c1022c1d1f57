import { parseCredentialSource } from "../../../config/auth-schema.ts";
import { matchPart, parseRoutePath } from "../../../paths/pattern.ts";
import { groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { type CountedEvidence, distinct, endpointOf, isServed, total } from "../evidence.ts";
import { challengeIn } from "./challenge.ts";

const WHOLE_HEADER = "header:authorization";
/** A success here says nothing of the credential that came with it. */
const USUALLY_PUBLIC =
  /^\/$|\/(health\w*|ping|status|ready\w*|live\w*|version|robots\.txt|favicon\.ico)$|^\/\.well-known\//;
const BY_HAND: Record<string, string> = {
  invalid_api_key: "import these keys with `envelope-gateway keys import`",
  insufficient_scope: "give these keys the route's scopes, or take the scopes off the route",
  tenant_not_authorized: "add the tenant to these keys, or remove tenantParam",
  auth_lookup_failed: "none to the config: KV could not be read",
};

/** The source that would have read the request's credential. One that is read already has found it malformed. */
function sourceOf({ credential_in: source, accepts = [] }: CountedEvidence): string | undefined {
  if (source === undefined || !parseCredentialSource(source)) return undefined;
  if (!accepts.includes(source)) return source;
  return /^(bearer|basic|scheme:)/.test(source) ? WHOLE_HEADER : undefined;
}

function folderOf({ folded_path = "" }: CountedEvidence): string | undefined {
  return folded_path.split("/")[1];
}

/** The sources that earned a success on a path that needs a credential. */
function provenSources(evidence: CountedEvidence[]): string[] {
  const open = new Set(evidence.filter((one) => isServed(one) && !one.credential_in).map(endpointOf));
  const guarded = new Set(evidence.filter(({ verdict }) => verdict === "denied").map(folderOf));
  const isProven = (uses: CountedEvidence[]): boolean => {
    const earned = uses.filter(
      (one) => isServed(one) && !open.has(endpointOf(one)) && !USUALLY_PUBLIC.test(one.folded_path ?? ""),
    );
    const denied = uses.filter(({ verdict }) => verdict === "denied");
    // Where nobody was turned away near these paths, a source must at least have worked more often than not.
    return earned.some((one) => guarded.has(folderOf(one))) || total(earned) > total(denied);
  };
  return [...groupBy(evidence, sourceOf)].flatMap(([source, uses]) => (source && isProven(uses) ? source : []));
}

function covers(open: CountedEvidence, other: CountedEvidence): boolean {
  const parts = parseRoutePath(open.folded_path ?? "")?.parts ?? [];
  const segments = (other.folded_path ?? "").split("/").filter(Boolean);
  const isMatch =
    parts.length === segments.length &&
    parts.every(
      (part, index) =>
        matchPart(part, segments[index] ?? "") && (part.names.length > 0 || part.texts[0] === segments[index]),
    );
  return isMatch && open.method === other.method;
}

/** Opens the endpoints that the origin served without a credential, and no others. */
function openPaths(served: CountedEvidence[], all: CountedEvidence[], draft: Draft): void {
  for (const one of served) {
    const isNamed = draft.route(one, { auth: "none" });
    const text = isNamed ? `make ${endpointOf(one)} public` : `no route can name ${endpointOf(one)}`;
    draft.advise([one], "would_break", text);
  }
  const endpoints = new Set(served.map(endpointOf));
  const paths = new Set(served.map(({ folded_path }) => folded_path));
  const withIds = [...groupBy(served, endpointOf).values()].flatMap(([one]) =>
    one.folded_path?.includes("/:") ? one : [],
  );
  for (const one of all) {
    // Clients ask whether a thing exists before they make it, and must be told that it does not.
    const isLookup = one.origin_status === 404 && !one.credential_in && /^(GET|HEAD)$/.test(one.method ?? "");
    if (isLookup && paths.has(one.folded_path)) draft.route(one, { auth: "none" });
    if (one.verdict !== "denied" || one.credential_in) continue;
    if (endpoints.has(endpointOf(one)))
      draft.notes.add(
        `At ${endpointOf(one)} the origin turned away some callers without a credential and served others. It goes on deciding there.`,
      );
    // `/users/me` stays guarded although `/users/:id` is public.
    else if (withIds.some((open) => covers(open, one))) draft.route(one, {});
  }
}

/** The first source that a caller has filled is the one that is read, and a cookie is sent unasked. */
function rank(source: string): number {
  if (source === WHOLE_HEADER) return 0;
  return source.startsWith("cookie:") ? 2 : 1;
}

function suggestMethod(evidence: CountedEvidence[], sources: string[], draft: Draft): void {
  const [usual] = evidence.filter(({ accepts }) => accepts).sort((a, b) => b.count - a.count);
  const copied = challengeIn(evidence.filter(({ verdict }) => verdict === "denied"));
  const challenge = usual?.own_challenge ?? (copied === "Bearer" ? undefined : copied);
  if (!usual?.accepts || (sources.length === 0 && challenge === usual.own_challenge)) return;
  const from = distinct([...usual.accepts, ...sources.sort()]).sort((a, b) => rank(a) - rank(b));
  draft.keys.auth = { mode: "format", from, ...(challenge && { challenge }) };
}

export function adviseOnAuth(evidence: CountedEvidence[], draft: Draft): void {
  const isUnread = ({ code = "" }: CountedEvidence): boolean => /^(missing|malformed)_authorization$/.test(code);
  for (const one of evidence.filter((other) => isServed(other) && !isUnread(other)))
    draft.advise([one], "would_break", BY_HAND[one.code ?? ""] ?? "mend the key or the account with the admin API");
  const unread = evidence.filter(isUnread);
  const sources = provenSources(unread);
  const isRead = (one: CountedEvidence): boolean => sources.includes(sourceOf(one) ?? "");
  for (const one of unread.filter((other) => isServed(other) && isRead(other))) {
    const shape = one.accepts ? "" : ", or loosen auth's prefix, length or pattern";
    draft.advise([one], "would_break", `add "${sourceOf(one)}" to auth.from${shape}`);
  }
  const servedWithout = unread.filter((one) => isServed(one) && !isRead(one));
  openPaths(servedWithout, unread, draft);
  const plain = unread.filter(({ accepts }) => accepts);
  const plainSources = sources.filter((source) => plain.some((one) => sourceOf(one) === source));
  suggestMethod(plain, plainSources, draft);
}
