import * as z from "zod/mini";
import { isAccountId } from "../auth/account-id.ts";
import { type FieldLocation, type GatewayError, refusal } from "../errors/error.ts";
import type { RequestContext } from "../request/context.ts";
import { logEvent } from "../request/log.ts";
import type { KvRecords } from "../storage/kv/records.ts";
import type { LogFields } from "../util/log.ts";
import { fieldErrorsOf } from "../validation/zod.ts";

/** What the admin handlers get as `c.env`. */
export interface AdminContext {
  ctx: RequestContext;
  records: KvRecords;
}

export interface AdminEnv {
  Bindings: AdminContext;
}

export const accountId = z.string().check(z.refine(isAccountId, "Must have 1 to 256 bytes and no control characters"));

/** A hook for `zValidator` that raises the faults as the gateway's own error. */
export function throwIfInvalid(location: FieldLocation): (result: Parameters<typeof fieldErrorsOf>[0]) => void {
  return (result) => {
    if (!result.success)
      throw refusal(location === "body" ? "body_validation_error" : "validation_error", {
        fields: fieldErrorsOf(result, location),
      });
  };
}

export function badField(path: string, message: string): GatewayError {
  return refusal("body_validation_error", { fields: [{ path, message, in: "body" }] });
}

export function audit({ ctx }: AdminContext, action: string, fields: LogFields): void {
  logEvent(ctx, "info", "admin_change", {
    action,
    ...fields,
    address: ctx.request.headers.get("cf-connecting-ip"),
  });
}
