import type { Caller } from "../../accounts/caller.ts";
import type { Route } from "../../config/route.ts";
import { refusal } from "../../errors/error.ts";
import { scopeChallenge } from "../../request/challenge.ts";
import type { RequestContext } from "../../request/context.ts";
import { logEvent } from "../../request/log.ts";
import { BoundedMap } from "../../util/maps.ts";

const loggedPlans = new BoundedMap<string, true>(100);

function checkAccount(ctx: RequestContext, caller: Caller): void {
  const status = caller.account?.status;
  const plan = caller.planName;
  if (status === "suspended") throw refusal("account_suspended");
  if (status === "past_due") throw refusal("subscription_past_due");
  if (plan === undefined) return;
  caller.plan = ctx.config.plans.get(plan);
  if (caller.plan?.apiAccess === false) throw refusal("subscription_required");
  if (!caller.plan && !loggedPlans.has(plan)) {
    loggedPlans.set(plan, true);
    logEvent(ctx, "warn", "unknown_plan", { plan, account: caller.identity?.account });
  }
}

function checkScopes({ scopeSets: sets, auth }: Route, held: string[]): void {
  if (sets.some((set) => set.every((scope) => held.includes(scope)))) return;
  const [required = []] = sets;
  const missing = required.find((scope) => !held.includes(scope));
  throw refusal("insufficient_scope", {
    message: `The credentials lack the scope ${missing}.`,
    details: { required_scope: missing, key_scopes: held },
    headers: [["www-authenticate", scopeChallenge(auth, required)]],
  });
}

/** Checks that a known caller may make this request: account status, plan, scopes, then tenant. */
export function authorize(ctx: RequestContext, caller: Caller): void {
  checkAccount(ctx, caller);
  checkScopes(ctx.route, caller.identity?.scopes ?? []);
  const own = caller.identity?.tenants;
  if (own && !ctx.selection.tenants.every((tenant) => own.includes(tenant))) throw refusal("tenant_not_authorized");
}
