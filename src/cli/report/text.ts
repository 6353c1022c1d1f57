import type { Seen } from "../../admin-client/report/evidence.ts";
import type { Count, Finding, Findings, OldCaller } from "../../admin-client/report/findings.ts";
import type { JsonObject } from "../../util/json.ts";
import { isList, isObject } from "../../util/json.ts";
import { inertJson } from "../../util/text.ts";
import { counted, table } from "../command.ts";

export const HEADINGS: Record<Finding["kind"], string> = {
  would_break: "Would break callers: the origin served these",
  safe: "Safe to enforce: no caller was served by these",
  no_verdict: "No verdict: nothing shows whether the origin would serve these",
};

function sourceOf(value: unknown): string {
  if (isList(value)) return `[${value.map(sourceOf).join(", ")}]`;
  if (!isObject(value)) return inertJson(value);
  return `{ ${Object.entries(value)
    .map(([key, member]) => `${key}: ${sourceOf(member)}`)
    .join(", ")} }`;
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

function section<Row extends Count>(heading: string, rows: Row[], remarks: (row: Row) => string[]): string[] {
  if (rows.length === 0) return [];
  const cells = rows.map((row) => [
    row.route,
    row.code,
    `${row.requests}`,
    `${row.callers}${row.callers_capped ? "+" : ""}`,
    row.sample_request_id,
  ]);
  const [header, ...lines] = table([["route", "code", "requests", "callers", "sample request id"], ...cells]).split(
    "\n",
  );
  const body = rows.flatMap((row, index) => [
    lines[index],
    ...remarks(row).map((text) => `    ${text.replaceAll("\n", " ")}`),
  ]);
  return [[`${heading}\n`, header, ...body].join("\n")];
}

function oldCallersText(rows: OldCaller[]): string {
  if (rows.length === 0) return "Nobody was seen to get an error without the envelope.";
  const cells = rows.map(({ account, user_agent, errors, sample_request_id }) => [
    account === undefined ? `User-Agent ${user_agent}` : `account ${account}`,
    `${errors}`,
    sample_request_id,
  ]);
  return `Still get errors without the envelope\n\n${table([["caller", "errors", "sample request id"], ...cells])}`;
}

function configText({ suggested, suggested_routes: routes }: Findings): string[] {
  return [
    Object.keys(suggested).length > 0 &&
      `Paste this into the config, in place of the keys of these names and of observe:\n\n${typeScriptOf(suggested)}`,
    routes.length > 0 &&
      `Your config has routes of its own. Put these before them, each with the policies that its path has now:\n\n${typeScriptOf({ routes })}`,
  ].filter((text) => text !== false);
}

export function reportText(findings: Findings, seen: Seen): string[] {
  const { would_refuse: rows, refused_now, without_envelope, notes } = findings;
  const sections = Object.entries(HEADINGS).flatMap(([kind, heading]) =>
    section(
      heading,
      rows.filter((row) => row.kind === kind),
      remarksOn,
    ),
  );
  return [
    ...(rows.length > 0 ? sections : ["No observed guard objected to a request that was seen."]),
    ...section("Refused now: these guards are enforced already", refused_now, () => []),
    ...configText(findings),
    ...notes,
    oldCallersText(without_envelope),
    extentOf(seen).join(" "),
  ];
}
