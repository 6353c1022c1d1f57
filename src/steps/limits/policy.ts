import type { Caller } from "../../accounts/caller.ts";
import { accountObjectName } from "../../accounts/client.ts";
import { type Concurrency, kindOfLimit, type RateLimit } from "../../config/limit-schema.ts";
import type { Route } from "../../config/route.ts";
import type { Plan } from "../../config/schema.ts";
import { parseDuration } from "../../config/units.ts";
import type { RequestContext } from "../../request/context.ts";
import type { CounterLimit, LimitTerms } from "../../storage/limiter/limit-protocol.ts";
import { clientAddress } from "../../util/http/incoming.ts";
import { BoundedMap, getOrCreate } from "../../util/maps.ts";
import { seconds } from "../../util/time.ts";

const WINDOW_NAMES: Record<number, string> = { 1: "second", 60: "minute", 3600: "hour", 86400: "day" };
const POLICIES_PER_ROUTE = 200;
/** A request is refused by its own counters before any that it shares. */
const ORDER = ["account", "key", "ip", "by", "all"];

interface NamedLimit extends RateLimit {
  name: string;
  /** Without the key's id, which goes before it for a limit by key. */
  counter: string;
  /** Which object counts it: the caller's `account`, `key` or `ip`, or `all:` or `by:` and a name. */
  scope: string;
  /** Its place in `RateLimit-Policy`. */
  position: number;
}

interface NamedConcurrency extends Concurrency {
  /** Without the key's id, which goes before it for a limit by key. */
  pool: string;
}

/** The limits that one call decides: those in one Durable Object, or one on KV. Enforced ones come first. */
export interface LimitGroup {
  scope: string;
  store: RateLimit["store"];
  limits: NamedLimit[];
  quota?: number;
  concurrency?: NamedConcurrency;
  /** Set where the group is counted under another hash than the caller's own, such as that of a function's subject. */
  alias?: string;
  /** Equal for groups with the same counters and limits. */
  signature: string;
}

export interface LimitPolicy {
  groups: LimitGroup[];
  /** The `RateLimit-Policy` of the enforced limits, without the quota. */
  header: string;
  /** Some limit is by a function, which has yet to be asked. */
  hasFunctions?: boolean;
  /** Set where it counts a token that `auth` has not read. */
  tokenHash?: string;
}

type CallerKind = "account" | "key" | "ip";

function windowName({ window }: RateLimit): string {
  return WINDOW_NAMES[seconds(window)] ?? `${seconds(window)}s`;
}

function unique(name: string, taken: Set<string>): string {
  let result = name;
  for (let count = 2; taken.has(result); count++) result = `${name}-${count}`;
  taken.add(result);
  return result;
}

/** Names the counters of one list. A limit that stands alone, or first without a name, has the list's own name. */
function countersOf(list: RateLimit[], base: string, kind: CallerKind): Omit<NamedLimit, "position" | "name">[] {
  const plain = list.find(
    ({ name, by, observe }) => (list.length === 1 || name === undefined) && by !== "all" && !observe,
  );
  const taken = new Set<string>();
  return list.map((limit) => {
    const by = kindOfLimit(limit);
    const counter = limit === plain ? base : unique(`${base} #${limit.name ?? by}/${limit.window}`, taken);
    const scopes = { all: `all:${base}`, function: `by:${counter}`, ip: "ip", key: kind, account: kind };
    return { ...limit, counter, scope: scopes[by] };
  });
}

function defaultLimitsFor(route: Route, plan: Plan | undefined, own: Caller["rateLimit"]): RateLimit[] {
  const replaced = plan?.rateLimit ?? route.defaultLimits;
  const window = own ? parseDuration(own.window) : undefined;
  if (!own || window === undefined) return replaced;
  const { store = "durable", onFailure = "allow" } = replaced[0] ?? {};
  return [{ limit: own.limit, window, by: "key", store, onFailure }];
}

/** A route's own limit, or else the plan's, or else the top level's. */
export function concurrencyFor({ concurrency }: Route, plan: Plan | undefined): Concurrency | false {
  if (concurrency.pool !== undefined) return concurrency.rule;
  return plan?.concurrency ?? concurrency.rule;
}

/** The request's `concurrency`, and which object holds its slots. That is the one that a rate limit like it would have. */
function slotsFor(
  route: Route,
  plan: Plan | undefined,
  kind: CallerKind,
  suffix: string,
): { scope: string; concurrency: NamedConcurrency } | undefined {
  const rule = concurrencyFor(route, plan);
  if (!rule) return undefined;
  const pool = `${route.concurrency.pool ?? "default"}${suffix}`;
  const scopes = { all: `all:${pool}`, ip: "ip", key: kind, account: kind };
  return { scope: scopes[rule.by], concurrency: { ...rule, pool } };
}

function buildPolicy(
  route: Route,
  plan: Plan | undefined,
  own: Caller["rateLimit"],
  kind: CallerKind,
  suffix: string,
  poolSuffix: string,
): LimitPolicy {
  const routeOwn = countersOf(
    route.limits.filter((entry) => entry !== "default"),
    `${route.counter}${suffix}`,
    kind,
  );
  const listed: (RateLimit & Pick<NamedLimit, "counter" | "scope">)[] = route.limits.flatMap((entry) =>
    entry === "default"
      ? countersOf(defaultLimitsFor(route, plan, own), `default${suffix}`, kind)
      : (routeOwn.shift() ?? []),
  );
  const quota = route.own ? undefined : plan?.monthlyQuota;
  const taken = new Set(quota === undefined ? [] : ["month"]);
  // Written names first, so that none of them has to give way to one that is made up.
  const names = listed.map(({ name }) => name && unique(name, taken));
  const limits = listed.map((limit, position) => ({
    ...limit,
    position,
    name: names[position] ?? unique(windowName(limit), taken),
  }));

  const byCall = Map.groupBy(limits, ({ store, scope, position }) => (store === "kv" ? position : scope));
  if (quota !== undefined && !byCall.has("account")) byCall.set("account", []);
  const slots = slotsFor(route, plan, kind, poolSuffix);
  if (slots && !byCall.has(slots.scope)) byCall.set(slots.scope, []);
  const groups = [...byCall].map(([key, members]): LimitGroup => {
    const sorted = members.toSorted((a, b) => Number(a.observe ?? false) - Number(b.observe ?? false));
    const concurrency = key === slots?.scope ? slots.concurrency : undefined;
    const terms = { limits: sorted, quota: key === "account" ? quota : undefined, concurrency };
    const signature = JSON.stringify([
      terms.quota,
      concurrency,
      sorted.map(({ counter, by, limit, window, slack, observe }) => [counter, by, limit, window, slack, observe]),
    ]);
    return { scope: members[0]?.scope ?? String(key), store: members[0]?.store ?? "durable", ...terms, signature };
  });
  const rank = ({ scope }: LimitGroup): number => ORDER.findIndex((name) => scope.startsWith(name));
  return {
    hasFunctions: limits.some(({ by }) => typeof by === "function"),
    groups: groups.sort((a, b) => rank(a) - rank(b)),
    header: limits
      .flatMap(({ name, limit, window, observe }) => (observe ? [] : `"${name}";q=${limit};w=${seconds(window)}`))
      .join(", "),
  };
}

const policies = new WeakMap<Route, BoundedMap<string, LimitPolicy>>();

function cachedPolicy(
  { route, request, caller, config, isPreflight }: RequestContext,
  kind: CallerKind,
  planName?: string,
): LimitPolicy {
  const own = caller?.rateLimit;
  // A browser's preflight must not use up what its request is about to need.
  const suffix = isPreflight ? " preflight" : "";
  // An MCP client keeps a GET open for its whole session, which must not take the slot of its calls.
  const poolSuffix = route.isMcp && request.method === "GET" ? " listening" : suffix;
  const plan = planName === undefined ? undefined : config.plans.get(planName);
  const known = getOrCreate(policies, route, () => new BoundedMap(POLICIES_PER_ROUTE));
  const key = plan || own ? `${kind} ${own?.limit}/${own?.window} ${plan && planName}` : kind;
  return getOrCreate(known, key + poolSuffix, () => buildPolicy(route, plan, own, kind, suffix, poolSuffix));
}

/** The limits and the quota of a request whose account is on `planName`, grouped by the call that decides them. */
export function policyFor(ctx: RequestContext, planName = ctx.caller?.planName): LimitPolicy {
  const { caller } = ctx;
  if (!caller) return cachedPolicy(ctx, "ip");
  const policy = cachedPolicy(ctx, caller.identity ? "account" : "key", planName);
  return caller.aliases ? withAliases(policy, caller.aliases) : policy;
}

/** The same for a request that has no caller, as if it had a token with this hash. */
export function policyForToken(ctx: RequestContext, tokenHash: string): LimitPolicy {
  const policy = cachedPolicy(ctx, "key");
  const groups = policy.groups.map((group) => (group.scope === "key" ? { ...group, alias: tokenHash } : group));
  return { ...policy, groups, tokenHash };
}

function withAliases({ groups, ...rest }: LimitPolicy, aliases: string[]): LimitPolicy {
  const copies = (group: LimitGroup): LimitGroup[] =>
    group.scope === "key" ? aliases.map((alias) => ({ ...group, alias })) : [];
  return { ...rest, groups: groups.flatMap((group) => [group, ...copies(group)]) };
}

/** Whether a group is decided by the account's own object, which also hears of revocations. */
export function isAccountGroup({ scope, store }: LimitGroup): boolean {
  return scope === "account" && store === "durable";
}

/** The name of the Durable Object that counts a group. An account's keys share one, so that one call serves its quota too. */
export function objectNameOf({ scope, alias }: LimitGroup, { caller, request }: RequestContext): string {
  if (scope === "account") return accountObjectName(caller?.identity?.account ?? "");
  if (scope === "key") return `key:${alias ?? caller?.hash}`;
  if (scope.startsWith("by:")) return `${scope}:${alias}`;
  return scope === "ip" ? `ip:${clientAddress(request)}` : scope;
}

/** A group's counters as its object knows them. */
export function termsOf(
  { scope, limits, quota, concurrency }: LimitGroup,
  { caller, config }: RequestContext,
): LimitTerms {
  const ownName = (name: string, by: RateLimit["by"]): string =>
    scope === "account" && by === "key" && caller?.subject ? `${caller.subject} ${name}` : name;
  const mixesPlans = (scope === "ip" || scope.startsWith("by:")) && config.plans.size > 0;
  const counters = limits.map(
    ({ counter, by, limit, window, slack, observe }): CounterLimit => ({
      counter: ownName(counter, by),
      limit,
      window,
      ...(slack ? { slack } : {}),
      ...(observe ? { observe } : {}),
      ...(mixesPlans && counter === "default" ? { shared: true } : {}),
    }),
  );
  const [rate] = counters[0]?.observe ? [] : counters.splice(0, 1);
  return {
    ...(rate && { rate }),
    ...(counters.length > 0 && { more: counters }),
    ...(quota !== undefined && { quota }),
    ...(concurrency && { concurrency: { pool: ownName(concurrency.pool, concurrency.by), limit: concurrency.limit } }),
  };
}
