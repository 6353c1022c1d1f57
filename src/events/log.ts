import { type LogFields, log } from "../util/log.ts";
import type { RequestEvent } from "./event.ts";

/** A line for each guard that objected, and one if the request failed. */
export function linesOf(event: RequestEvent): [name: string, fields: LogFields][] {
  const { request_id, route, method, particulars, status, duration_ms, failure, would_refuse = [] } = event;
  if (!particulars) return [];
  const request = { request_id, time: new Date(event.time).toISOString(), route, method, ...particulars };
  const lines = would_refuse.map((refusal): [string, LogFields] => ["would_refuse", { ...request, ...refusal }]);
  if (failure) lines.push(["request_failed", { ...request, status, duration_ms, ...failure }]);
  return lines;
}

export function logLines(event: RequestEvent): void {
  for (const [name, fields] of linesOf(event)) {
    const isError = name === "request_failed" && event.status >= 500;
    log(isError ? "error" : "warn", name, fields);
  }
}
