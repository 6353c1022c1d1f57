import type { Guard } from "../config/schema.ts";
import type { RequestContext } from "../request/context.ts";
import { declaredLength } from "../request/incoming.ts";
import type { Objection } from "../request/outcome.ts";
import { likelySource, secretsOf } from "../request/secrets.ts";
import { isString } from "../util/json.ts";
import { mask } from "../util/mask.ts";

/** What would help to mend the config, and is no secret. */
type Hints = { page?: string; credential_in?: string; bytes?: number; limit?: string; param?: string };

/** An observed guard's objection, under the names that its log line has. */
export type Refusal = Hints & { guard: Guard; code: string; status: number };

function hintsFor({ guard, error: { facts } }: Objection, ctx: RequestContext): Hints {
  const { request } = ctx;
  const masked = (text: string | undefined): string | undefined =>
    text && mask(text, secretsOf(ctx, ctx), { opaque: true });
  if (guard === "cors") return { page: masked(request.headers.get("origin")) };
  if (guard === "auth") return { credential_in: masked(likelySource(request)) };
  if (guard === "size") return { bytes: declaredLength(request) };
  if (guard === "rateLimit") return { limit: [facts.details?.limit].find(isString) };
  return { param: masked(facts.fields?.find(({ path }) => path !== "")?.path) };
}

export function refusalOf(objection: Objection, ctx: RequestContext): Refusal {
  const { code } = objection.error;
  const status = ctx.config.catalog.entries().get(code)?.status ?? Number(code.slice("http_".length));
  return { guard: objection.guard, code, status, ...hintsFor(objection, ctx) };
}
