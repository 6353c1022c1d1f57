import * as z from "zod/mini";
import { isAccountId } from "../auth/account-id.ts";
import { type FieldLocation, type GatewayError, refusal } from "../errors/error.ts";
import { type Call, logCall } from "../request/context.ts";
import type { Records } from "../storage/kv-records.ts";
import type { LogFields } from "../util/log.ts";
import { faultsOf } from "../validation/zod.ts";

/** What the admin handlers get as `c.env`. */
export interface Admin {
  call: Call;
  records: Records;
}

export interface AdminEnv {
  Bindings: Admin;
}

export const accountId = z.string().check(z.refine(isAccountId, "Must have 1 to 256 bytes and no control characters"));

/** A hook for `zValidator` that raises the faults as the gateway's own error. */
export function orRefuse(location: FieldLocation): (result: Parameters<typeof faultsOf>[0]) => void {
  return (result) => {
    if (!result.success)
      throw refusal(location === "body" ? "body_validation_error" : "validation_error", {
        fields: faultsOf(result, location),
      });
  };
}

export function badField(path: string, message: string): GatewayError {
  return refusal("body_validation_error", { fields: [{ path, message, in: "body" }] });
}

export function audit({ call }: Admin, action: string, fields: LogFields): void {
  logCall(call, "info", "admin_change", {
    action,
    ...fields,
    address: call.request.headers.get("cf-connecting-ip"),
  });
}
