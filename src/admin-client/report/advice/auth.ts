import { missingSource } from "../../../journal/evidence.ts";
import type { JsonObject } from "../../../util/json.ts";
import { groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { type CountedEvidence, distinct, endpointOf, isAnonymous, isDenied, isServed } from "../evidence.ts";
import { doubtOfKey, doubtOfKeyTerms } from "../rule.ts";
import { challengeIn } from "./challenge.ts";
import { adviseOnPublic, type MayBePublic } from "./public.ts";

const BY_HAND: Record<string, string> = {
  invalid_api_key: "import these keys with `envelope-gateway keys import`",
  insufficient_scope: "give these keys the route's scopes, or take the scopes off the route",
  tenant_not_authorized: "add the tenant to these keys, or remove tenantParam",
  auth_lookup_failed: "none to the config: KV could not be read",
};

const COOKIE_CHECK =
  "With a cookie in auth.from, a request that carries it from another site or subdomain is refused, even for an image. List your own sites in cors.origins.";

/**
 * The uses of one source that show that the origin takes its credentials. They succeeded where one is needed: where
 * somebody was turned away, or else for a holder who was served more often than not.
 */
function proofIn(uses: CountedEvidence[], guarded: Set<string>, mayBePublic: MayBePublic): CountedEvidence[] {
  const earned = uses.filter((one) => isServed(one) && !mayBePublic(endpointOf(one), one.credential_in));
  const balances = new Map<string, number>();
  for (const one of [...earned, ...uses.filter(isDenied)]) {
    for (const [caller, { count }] of one.callers)
      balances.set(caller, (balances.get(caller) ?? 0) + (isDenied(one) ? -count : count));
  }
  const hasGoodHolder = ({ callers }: CountedEvidence): boolean =>
    [...callers.keys()].some((caller) => (balances.get(caller) ?? 0) > 0);
  return earned.filter((one) => guarded.has(endpointOf(one)) || hasGoodHolder(one));
}

/** The first source that a caller has filled is the one that is read, and a cookie is sent unasked. */
function rank(source: string): number {
  if (source === "header:authorization") return 0;
  return source.startsWith("cookie:") ? 2 : 1;
}

function methodWith({ terms }: CountedEvidence, sources: string[]): JsonObject {
  const from = distinct([...(terms?.accepts ?? []), ...sources.toSorted()]).sort((a, b) => rank(a) - rank(b));
  return { mode: "format", from };
}

function sourceChange(one: CountedEvidence): string {
  const source = missingSource(one);
  if (source === undefined)
    return `make auth read the ${one.has_cookie ? "cookie" : "credential"} that these callers send`;
  const shape =
    one.accepts || one.code !== "malformed_authorization" ? "" : ", or loosen its prefix, length or pattern";
  const place = one.terms?.inherits === false ? ` of the route ${one.route}` : "";
  return `add "${source}" to auth.from${place}${shape}`;
}

/** For a success that its source will not bring about after the paste. */
function adviseOnUnproven(one: CountedEvidence, doubt: string | undefined, opened: Set<string>, draft: Draft): void {
  const endpoint = endpointOf(one);
  const change = sourceChange(one);
  if (opened.has(endpoint)) draft.advise([one], "would_break", `make ${endpoint} public`);
  else if (doubt) draft.leave([one], change, doubt);
  else
    draft.leave(
      [one],
      `${change}, or make ${endpoint} public`,
      "nothing shows whether the origin checked the credential there",
    );
}

function adviseOnSources(unread: CountedEvidence[], mayBePublic: MayBePublic, draft: Draft): void {
  const guarded = new Set(unread.filter(isDenied).map(endpointOf));
  const withCredential = unread.filter((one) => !isAnonymous(one));
  const opened = new Set(draft.publicEntries.map(({ method, path }) => `${method} ${path}`));
  const added: string[] = [];
  for (const [source, uses] of groupBy(withCredential, missingSource)) {
    const proof = source === undefined ? [] : proofIn(uses, guarded, mayBePublic);
    const sound = proof.find((one) => !one.settled && !doubtOfKey(one));
    if (sound && source) {
      added.push(source);
      draft.proposeKey([sound], "auth", methodWith(sound, added), sourceChange(sound));
    }
    for (const one of uses.filter(({ verdict }) => verdict === "served")) {
      if (sound && !doubtOfKeyTerms(one)) draft.advise([one], "would_break", sourceChange(one));
      else adviseOnUnproven(one, proof.length > 0 ? doubtOfKey(one) : undefined, opened, draft);
    }
  }
  if (added.some((source) => source.startsWith("cookie:"))) draft.notes.add(COOKIE_CHECK);
}

function adviseOnChallenge(unread: CountedEvidence[], draft: Draft): void {
  const inheriting = unread.filter((one) => !one.settled && !doubtOfKeyTerms(one));
  const [first] = inheriting;
  if (!first) return;
  const own = first.terms?.own_challenge;
  const copied = challengeIn(inheriting.filter(isDenied));
  const challenge = own ?? (copied === "Bearer" ? undefined : copied);
  // The config's own must stay in a key that is replaced whole, and is no reason to replace it.
  const isNeeded = own === undefined || "auth" in draft.suggested();
  if (challenge && isNeeded) draft.amendKey(first, "auth", { ...methodWith(first, []), challenge });
}

export function adviseOnAuth(evidence: CountedEvidence[], mayBePublic: MayBePublic, draft: Draft): void {
  const isUnread = ({ code = "" }: CountedEvidence): boolean => /^(missing|malformed)_authorization$/.test(code);
  for (const one of evidence.filter((other) => other.verdict === "served" && !isUnread(other)))
    draft.leave([one], BY_HAND[one.code ?? ""] ?? "mend the key or the account with the admin API");
  const unread = evidence.filter(isUnread);
  adviseOnPublic(unread, draft);
  adviseOnSources(unread, mayBePublic, draft);
  adviseOnChallenge(unread, draft);
}
