import type { LimitSubject } from "../../config/middleware.ts";
import type { RequestContext } from "../../request/context.ts";
import { logEvent } from "../../request/log.ts";
import { requestWith, userViewOf } from "../../request/user-view.ts";
import { sha256 } from "../../util/crypto.ts";
import { withTimeout } from "../../util/time.ts";
import type { LimitGroup, LimitPolicy } from "./policy.ts";

const SUBJECT_MS = 1000;

/** Requests that the function cannot name all count as `""`, so that none of them escapes the limit. */
async function subjectOf(by: LimitSubject, ctx: RequestContext): Promise<string> {
  try {
    const answer = by({ request: requestWith(ctx.hono.req.raw, null), ...userViewOf(ctx) });
    const said: unknown = await withTimeout(SUBJECT_MS, Promise.resolve(answer));
    return typeof said === "string" || typeof said === "number" ? String(said) : "";
  } catch (error) {
    logEvent(ctx, "warn", "limit_subject_failed", {}, error);
    return "";
  }
}

/** The policy with each function's answer for this request. It is hashed, so that its length and content cannot matter. */
export async function withSubjects(policy: LimitPolicy, ctx: RequestContext): Promise<LimitPolicy> {
  const named = async (group: LimitGroup): Promise<LimitGroup> => {
    const by = group.limits[0]?.by;
    return typeof by === "function" ? { ...group, alias: await sha256(await subjectOf(by, ctx)) } : group;
  };
  return { ...policy, groups: await Promise.all(policy.groups.map(named)) };
}
