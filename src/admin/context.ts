import { zValidator } from "@hono/zod-validator";
import type { MiddlewareHandler } from "hono";
import type * as z from "zod/mini";
import type { KvRecords } from "../accounts/records.ts";
import type { Admin } from "../config/compile.ts";
import { type GatewayError, refusal } from "../errors/error.ts";
import type { Journal } from "../journal/journal.ts";
import type { RequestContext } from "../request/context.ts";
import { fieldErrorsOf } from "../steps/validation/zod.ts";
import type { Audit } from "./audit.ts";

/** What one isolate has of the stores. */
export interface Stores {
  records: KvRecords;
  journal: Journal;
}

/** What the admin handlers get as `c.env`. */
export interface AdminContext extends Stores {
  ctx: RequestContext;
  admin: Admin;
  audit: Audit;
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
