import { inertJson } from "./text.ts";

export type LogLevel = "info" | "warn" | "error";
export type LogFields = Record<string, string | number | boolean | string[] | undefined>;

/** One line of JSON, which Workers Logs indexes by member. Text from outside must have been through `mask`. */
export function log(level: LogLevel, event: string, fields: LogFields): void {
  console[level](inertJson({ event, ...fields }));
}
