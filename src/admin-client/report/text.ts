import { isList, isObject, type JsonObject } from "../../util/json.ts";
import { inertJson } from "../../util/text.ts";
import { counted } from "../text.ts";
import type { Seen } from "./evidence.ts";
import type { Finding } from "./findings.ts";

// The report's wording, which the command line and the console each lay out in their own way.

export const HEADINGS: Record<Finding["kind"], string> = {
  would_break: "Would break callers: the origin served these",
  safe: "Safe to enforce: no caller was served by these",
  no_verdict: "No verdict: nothing shows whether the origin would serve these",
};

function sourceOf(value: unknown): string {
  if (isList(value)) return `[${value.map(sourceOf).join(", ")}]`;
  if (!isObject(value)) return inertJson(value);
  const members = Object.entries(value).map(([key, member]) => `${key}: ${sourceOf(member)}`);
  return `{ ${members.join(", ")} }`;
}

/** Config keys as TypeScript, with a line for each route. */
export function typeScriptOf(keys: JsonObject): string {
  const lines = Object.entries(keys).map(([key, value]) =>
    isList(value)
      ? `${key}: [\n${value.map((entry) => `  ${sourceOf(entry)},\n`).join("")}],`
      : `${key}: ${sourceOf(value)},`,
  );
  return lines.join("\n");
}

/** What to say under a finding. */
export function remarksOn({ kind, changes, reshaped }: Finding): string[] {
  const shape = `Enforcing changes the shape of ${counted(reshaped, "error")} for callers who do not take envelopes yet.`;
  return [
    ...changes.map((text) => `${kind === "would_break" ? "Change" : "Why"}: ${text}`),
    ...(reshaped > 0 ? [shape] : []),
  ];
}

/** How much of the traffic the report rests on. */
export function extentOf({ since, until, requests, missing, isSampled }: Seen): string[] {
  const minute = (time: number): string => `${new Date(time).toISOString().slice(0, 16)}Z`;
  const period =
    since !== undefined && until !== undefined
      ? `from ${minute(since)} to ${minute(until)}`
      : "over a period that is not known";
  const traffic = requests === undefined ? "an unknown number of requests" : counted(requests, "request");
  return [
    requests === 0 ? "The journal has no request in this period." : `This rests on ${traffic}, ${period}.`,
    isSampled && "The log was sampled or cut, so it is no all-clear: callers and peaks may be missing from it.",
    missing > 0 && `There was no room for ${counted(missing, "event")}, so callers and peaks may be missing.`,
  ].filter((sentence) => sentence !== false);
}
