import * as z from "zod/mini";
import type { KvRecords } from "../accounts/records.ts";
import type { Admin } from "../config/admins.ts";
import { type FieldLocation, type GatewayError, refusal } from "../errors/error.ts";
import type { Journal } from "../journal/journal.ts";
import type { RequestContext } from "../request/context.ts";
import { logEvent } from "../request/log.ts";
import { fieldErrorsOf } from "../steps/validation/zod.ts";
import type { LogFields } from "../util/log.ts";

/** What one isolate has of the stores. */
export interface Stores {
  records: KvRecords;
  journal: Journal;
}

/** What the admin handlers get as `c.env`. */
export interface AdminContext extends Stores {
  ctx: RequestContext;
  admin: Admin;
}

export interface AdminEnv {
  Bindings: AdminContext;
}

export function pageLimit(usual: number, most: number): z.ZodMiniType<number, unknown> {
  return z._default(z.coerce.number().check(z.multipleOf(1), z.minimum(1), z.maximum(most)), usual);
}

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

export function requireWriter({ role }: Admin): void {
  if (role !== "write")
    throw refusal("forbidden", { message: "This admin token can only read, and can make no backup." });
}

/** Puts a change in the log and in the journal. */
export function audit({ ctx, journal, admin }: AdminContext, action: string, fields: LogFields): void {
  const { env, config, request } = ctx;
  const change = { action, admin: admin.name, address: request.headers.get("cf-connecting-ip"), ...fields };
  logEvent(ctx, "info", "admin_change", change);
  if (!env.GATEWAY_DB) return;
  const now = Date.now();
  journal.recorder.addChange({ ...change, request_id: ctx.id }, now);
  journal.plan({ db: env.GATEWAY_DB, retainMs: config.retainMs }, ctx.defer, now);
}
