import type { AuthMethod } from "../../config/auth-schema.ts";
import type { RateLimit } from "../../config/limit-schema.ts";
import { isGuardedByGateway, type Route, usualLimits } from "../../config/route.ts";
import { isSameMethod } from "../../config/same-method.ts";
import { putsErrorsInSuccess } from "../../errors/protocols/protocol.ts";

/** Whether passing one method is at least as hard as passing the other. Any check is harder than one of shape alone. */
function implies(method: AuthMethod, other: AuthMethod): boolean {
  if (other.mode !== "format") return isSameMethod(method, other);
  return method.mode !== "format" || !(other.prefix || other.length || other.pattern) || isSameMethod(method, other);
}

function waivesAuth(route: Route): boolean {
  return route.observe.includes("auth") && !isGuardedByGateway(route);
}

/** Whether `other` runs middleware that `chosen` does not. Any of it may be a guard. */
export function usesMore(other: Route, chosen: Route): boolean {
  return other.use.some((middleware) => !chosen.use.includes(middleware));
}

/** Whether `other` asks something of a caller that `chosen` does not. */
export function guardsMore(other: Route, chosen: Route): boolean {
  if (usesMore(other, chosen)) return true;
  if (other.anonymous) return false;
  if (waivesAuth(chosen) && !waivesAuth(other)) return true;
  const sameAuth =
    !chosen.anonymous && chosen.auth.every((method) => other.auth.some((theirs) => implies(method, theirs)));
  const scopesMet = chosen.scopeSets.every((held) =>
    other.scopeSets.some((set) => set.every((scope) => held.includes(scope))),
  );
  const sameTenant = other.tenantParam === undefined || other.tenantParam === chosen.tenantParam;
  const costsMore = other.cost > chosen.cost || (other.cost > 0 && chosen.isMcp && !other.isMcp);
  return !sameAuth || !scopesMet || !sameTenant || costsMore;
}

function enforcedLimits(route: Route): RateLimit[] {
  return route.observe.includes("rateLimit") ? [] : usualLimits(route).filter(({ observe }) => !observe);
}

/** Whether `other` has slots that a request on `chosen` would not take. Even fewer slots of another pool would add to them. */
function capsMore(other: Route, chosen: Route): boolean {
  const { rule, pool } = other.concurrency;
  if (!rule || other.observe.includes("rateLimit")) return false;
  return chosen.observe.includes("rateLimit") || (pool !== undefined && pool !== chosen.concurrency.pool);
}

/** Whether `other` has a rate limit or a `concurrency` of its own that `chosen` does not match. */
function limitsMore(other: Route, chosen: Route): boolean {
  if (capsMore(other, chosen)) return true;
  const theirs = enforcedLimits(other);
  const ours = enforcedLimits(chosen);
  if (theirs.length > 0 && chosen.observe.includes("rateLimit")) return true;
  if (other.counter === undefined || other.counter === chosen.counter) return false;
  const isMatched = ({ limit, window }: RateLimit): boolean =>
    ours.some((own) => own.limit <= limit && own.limit / own.window <= limit / window);
  return theirs.some((rule) => other.limits.includes(rule) && !isMatched(rule));
}

function validatesMore(other: Route, chosen: Route): boolean {
  if (other.validate !== undefined && other.validate !== chosen.validate) return true;
  return other.operation !== undefined && chosen.operation === undefined;
}

/** Whether `other` keeps all pages out, or has limits, where `chosen` does not. */
function admitsFewer(other: Route, chosen: Route): boolean {
  if (other.cors === undefined && chosen.cors !== undefined) return true;
  if (other.takesSlots && !chosen.takesSlots) return true;
  return other.limits.length > 0 && chosen.limits.length === 0;
}

/** Whether `other` checks the request itself in some way that `chosen` does not. */
function checksMore(other: Route, chosen: Route): boolean {
  const level = ({ idempotency }: Route): number => (idempotency ? 1 + Number(idempotency.required) : 0);
  return (
    validatesMore(other, chosen) ||
    admitsFewer(other, chosen) ||
    (other.auth.length > 0 && chosen.auth.length === 0) ||
    other.maxBody < chosen.maxBody ||
    level(other) > level(chosen) ||
    chosen.observe.some((guard) => !other.observe.includes(guard))
  );
}

/** Whether `other` takes internals out of answers that `chosen` would pass on. */
function cleansMore(other: Route, chosen: Route): boolean {
  return (
    (putsErrorsInSuccess(other.protocol) && other.protocol !== chosen.protocol) ||
    (other.detectError !== undefined && other.detectError !== chosen.detectError) ||
    (other.rewriteStreams && !chosen.rewriteStreams) ||
    (other.rewriteErrors !== false && chosen.rewriteErrors === false)
  );
}

/**
 * Whether a request that is judged by `chosen` and served as `other` would escape something that `other` is there for.
 * A smaller `maxBody` does not count: npm publishes to `/@scope%2Fname`, on a route that was given more room for it.
 */
export function asksMore(other: Route, chosen: Route): boolean {
  return [guardsMore, limitsMore, validatesMore, cleansMore].some((more) => more(other, chosen));
}

/** The same for a procedure's own route, which is also there for its Idempotency-Key, its pages and its limits. */
export function asksMoreOfProcedure(own: Route, chosen: Route): boolean {
  return (
    asksMore(own, chosen) ||
    (own.operation !== undefined && own.operation !== chosen.operation) ||
    (own.idempotency?.required === true && !chosen.idempotency?.required) ||
    admitsFewer(own, chosen)
  );
}

/** `chosen`, with its answers cleaned as those of `other` are. */
export function withCleaningOf(other: Route, chosen: Route): Route {
  if (!cleansMore(other, chosen)) return chosen;
  const protocol = other.protocol ?? chosen.protocol;
  return {
    ...chosen,
    protocol,
    detectError: other.detectError ?? chosen.detectError,
    rewriteStreams: other.rewriteStreams || chosen.rewriteStreams,
    rewriteErrors: protocol ? "opt-in" : other.rewriteErrors || chosen.rewriteErrors,
  };
}

/** The same, but a `protocol` or a `detectError` that `chosen` has stays. */
export function withMissingCleaningOf(other: Route, chosen: Route): Route {
  const { protocol = other.protocol, detectError = other.detectError } = chosen;
  return withCleaningOf({ ...other, protocol, detectError }, chosen);
}

/**
 * The stricter of two routes, `chosen` if they ask the same, or `undefined` if each asks something that the other does
 * not. Who may call and how often come first; checks of the request only break a tie.
 */
export function stricterOf(chosen: Route, other: Route): Route | undefined {
  const otherWins = guardsMore(other, chosen) || limitsMore(other, chosen);
  const chosenWins = guardsMore(chosen, other) || limitsMore(chosen, other);
  if (otherWins && chosenWins) return undefined;
  return otherWins || (!chosenWins && checksMore(other, chosen)) ? other : chosen;
}
