import { html } from "hono/html";
import type { Seen } from "../../admin-client/report/evidence.ts";
import { type Count, type Finding, findingsIn, type OldCaller } from "../../admin-client/report/findings.ts";
import { seenInJournal } from "../../admin-client/report/from-journal.ts";
import { typeScriptOf } from "../../admin-client/report/source.ts";
import { extentOf, HEADINGS, PASTE_KEYS, PASTE_ROUTES, remarksOn, warningOn } from "../../admin-client/report/text.ts";
import type { JsonObject } from "../../util/json.ts";
import { asPageError, shown } from "../error.ts";
import { type Html, mayWrite, type Page, periodOf, type View } from "../view.ts";
import { accountLink, type Column, figure, link, pager, periodPicker, quoted, section, table } from "../views/parts.ts";

const PAGE = 25;
const WHEN_EMPTY = {
  would_break: "None. A request shows here if an observed guard would refuse it and the origin serves it.",
  safe: "None. A request shows here if an observed guard would refuse it and the origin refuses it too.",
};

function example(view: View, id: string): Html {
  if (id === "") return html`No record`;
  return link(view, `/requests/${id}`, {}, "Example");
}

function columnsFor<Row extends Count>(view: View, remarks: (row: Row) => string[]): Column<Row>[] {
  const finding = (row: Row): Html =>
    html`<div class="title"><code>${quoted(row.code)}</code> on <code>${quoted(row.route)}</code></div>
    ${remarks(row).map((text) => html`<div class="remark">${quoted(text)}</div>`)}`;
  return [
    ["Finding", finding, "wide"],
    ["Requests", ({ requests }) => figure(requests), "number"],
    ["Known callers", (row) => `${figure(row.callers)}${row.callers_capped ? "+" : ""}`, "minor number"],
    ["Request", ({ sample_request_id }) => example(view, sample_request_id), "minor"],
  ];
}

function toPaste(view: View, id: string, heading: string, advice: string, keys: JsonObject): Html {
  const copy = mayWrite(view) && html`<button type="button" data-copy="${id}">Copy</button>`;
  const content = html`<p class="lead">${advice}</p><pre class="card" id="${id}">${typeScriptOf(keys)}</pre>`;
  return section(heading, content, copy);
}

function report(view: View, seen: Seen): Html {
  const { would_refuse, refused_now, without_envelope, suggested, suggested_routes: routes, notes } = findingsIn(seen);
  const offset = Math.max(0, Number.parseInt(view.query.cursor ?? "0", 10) || 0);
  const ofKind = (kind: Finding["kind"]): Finding[] => would_refuse.filter((row) => row.kind === kind);
  const list = <Row>(rows: Row[], columns: Column<Row>[], whenEmpty: string): Html =>
    table(rows.slice(offset, offset + PAGE), columns, rows.length > 0 ? "There are no more of these." : whenEmpty);
  const findings = (kind: Finding["kind"], whenEmpty: string): Html =>
    section(HEADINGS[kind], list(ofKind(kind), columnsFor(view, remarksOn), whenEmpty));
  const oldCallers: Column<OldCaller>[] = [
    [
      "Caller",
      (row) => (row.account ? accountLink(view, row.account) : quoted(`User-Agent ${row.user_agent}`)),
      "wide",
    ],
    ["Errors", ({ errors }) => figure(errors), "number"],
    ["Request", ({ sample_request_id }) => example(view, sample_request_id), "minor"],
  ];
  const plainColumns = columnsFor(view, () => []);
  const refusals = list(refused_now, plainColumns, "None. A request shows here when the gateway refuses it.");
  const lists = [
    ofKind("would_break"),
    ofKind("safe"),
    ofKind("no_verdict"),
    ofKind("done"),
    refused_now,
    without_envelope,
  ];
  const warning = warningOn(would_refuse);
  const hasMore = lists.some(({ length }) => length > offset + PAGE);
  return html`<p class="lead">${extentOf(seen).join(" ")}</p>
    ${notes.map((note) => html`<p class="note">${quoted(note)}</p>`)}
    ${findings("would_break", WHEN_EMPTY.would_break)}
    ${Object.keys(suggested).length > 0 && toPaste(view, "suggested", "The config to paste", `${PASTE_KEYS}.`, suggested)}
    ${routes.length > 0 && toPaste(view, "routes", "Routes to add", `${PASTE_ROUTES}.`, { routes })}
    ${warning && html`<p class="note">${warning}</p>`}
    ${findings("safe", WHEN_EMPTY.safe)}
    ${ofKind("no_verdict").length > 0 && findings("no_verdict", "")}
    ${ofKind("done").length > 0 && findings("done", "")}
    ${section("Refused now: these guards are enforced already", refusals)}
    ${section("Who takes no envelopes yet", list(without_envelope, oldCallers, "Nobody. A caller shows here when it gets an error in the origin's own shape."))}
    ${pager(view, hasMore ? String(offset + PAGE) : undefined)}`;
}

export async function goingLive(view: View): Promise<Page> {
  const { since } = periodOf(view, "7d");
  const read = await seenInJournal(view.admin, since).catch(asPageError);
  return { title: "Going live", tools: periodPicker(view, since), body: shown(read, (seen) => report(view, seen)) };
}
