import { log } from "../util/log.ts";
import type { RequestEvent } from "./event.ts";

/** Writes a line for each guard that objected, and one if the request failed. */
export function logLines(event: RequestEvent): void {
  const { request_id, route, method, particulars, status, duration_ms, failure } = event;
  if (!particulars) return;
  const request = { request_id, route, method, ...particulars };
  for (const refusal of event.would_refuse ?? []) log("warn", "would_refuse", { ...request, ...refusal });
  if (failure) log(status >= 500 ? "error" : "warn", "request_failed", { ...request, status, duration_ms, ...failure });
}
