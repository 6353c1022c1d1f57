import { zValidator } from "@hono/zod-validator";
import type { MiddlewareHandler } from "hono";
import type * as z from "zod/mini";
import type { KvRecords } from "../accounts/records.ts";
import type { Admin } from "../config/compile.ts";
import { type GatewayError, refusal } from "../errors/error.ts";
import type { Journal } from "../journal/journal.ts";
import type { RequestContext } from "../request/context.ts";
import { logEvent } from "../request/log.ts";
import { fieldErrorsOf } from "../steps/validation/zod.ts";
import type { Change } from "./schemas/answers.ts";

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

const LOCATIONS = { json: "body", query: "query", param: "path" } as const;

/** Parses one part of a request for `c.req.valid`, and raises its faults as the gateway's own error. */
export function validate<Part extends keyof typeof LOCATIONS, Schema extends z.ZodMiniType>(
  part: Part,
  schema: Schema,
): MiddlewareHandler<AdminEnv, string, { out: Record<Part, z.output<Schema>> }> {
  return zValidator(part, schema, (result) => {
    if (result.success) return;
    const code = part === "json" ? "body_validation_error" : "validation_error";
    throw refusal(code, { fields: fieldErrorsOf(result, LOCATIONS[part]) });
  });
}

export function badField(path: string, message: string): GatewayError {
  return refusal("body_validation_error", { fields: [{ path, message, in: "body" }] });
}

export function requireWriter({ role }: Admin): void {
  if (role !== "write")
    throw refusal("forbidden", { message: "This admin token can only read, and can make no backup." });
}

type ChangeFields = Omit<Change, "time" | "action" | "admin" | "address" | "request_id">;

/** Puts a change in the log and in the journal. */
export function audit({ ctx, journal, admin }: AdminContext, action: string, fields: ChangeFields): void {
  const { env, config, request } = ctx;
  const address = request.headers.get("cf-connecting-ip");
  const change = { action, admin: admin.name, address, ...fields } satisfies Partial<Change>;
  logEvent(ctx, "info", "admin_change", change);
  if (!env.GATEWAY_DB) return;
  const now = Date.now();
  journal.recorder.addChange({ ...change, request_id: ctx.id }, now);
  journal.plan({ db: env.GATEWAY_DB, retainMs: config.retainMs }, ctx.defer, now);
}
