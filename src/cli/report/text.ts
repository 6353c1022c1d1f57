import type { Seen } from "../../admin-client/report/evidence.ts";
import type { Count, Findings, OldCaller } from "../../admin-client/report/findings.ts";
import { extentOf, HEADINGS, remarksOn, typeScriptOf } from "../../admin-client/report/text.ts";
import { table } from "../command.ts";

function section<Row extends Count>(heading: string, rows: Row[], remarks: (row: Row) => string[]): string[] {
  if (rows.length === 0) return [];
  const cells = rows.map((row) => [
    row.route,
    row.code,
    `${row.requests}`,
    `${row.callers}${row.callers_capped ? "+" : ""}`,
    row.sample_request_id,
  ]);
  const headings = ["route", "code", "requests", "callers", "sample request id"];
  const [header, ...lines] = table([headings, ...cells]).split("\n");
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
  const sections = Object.entries(HEADINGS).flatMap(([kind, heading]) => {
    const ofKind = rows.filter((row) => row.kind === kind);
    return section(heading, ofKind, remarksOn);
  });
  return [
    ...(rows.length > 0 ? sections : ["No observed guard objected to a request that was seen."]),
    ...section("Refused now: these guards are enforced already", refused_now, () => []),
    ...configText(findings),
    ...notes,
    oldCallersText(without_envelope),
    extentOf(seen).join(" "),
  ];
}
