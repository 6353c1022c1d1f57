import { html } from "hono/html";
import type { Group, GroupDetail, RequestRecord, Usage } from "../../admin/schemas/answers.ts";
import { type Html, periodOf, type View } from "../view.ts";
import { failuresByHour, sparkline } from "./charts.ts";
import { accountLink, badge, type Column, figure, link, muted, quoted, statusBadge, table, time } from "./parts.ts";

export function marksOf({ is_new, removed, refused }: Group): Html {
  return html`${is_new && badge("New", "new")} ${removed.length > 0 && badge("Internals removed")} ${refused && badge("Refused")}`;
}

export function groupTitle({ message, code, status }: Group): string {
  // These stand for the numbers, ids and paths that differ within the group.
  return message.replace(/:(n|id|path)\b/g, "…") || code || `Status ${status}`;
}

export function groupList(view: View, groups: Group[], whenEmpty: string): Html {
  const { since, hours } = periodOf(view);
  const error = (group: Group): Html =>
    html`<div class="title">${link(view, `/errors/${group.id}`, { since }, quoted(groupTitle(group)))}</div>
    <div class="meta">${statusBadge(group.status)} <code>${quoted(group.endpoint)}</code> ${marksOf(group)}</div>`;
  const columns: Column<Group>[] = [
    ["Error", error, "wide"],
    ["Over time", (group) => sparkline(hours, failuresByHour(group))],
    ["Count", ({ count }) => figure(count), "number"],
    ["Accounts", ({ accounts }) => figure(accounts), "minor number"],
    ["Last seen", ({ last_seen }) => time(last_seen), "minor"],
  ];
  return table(groups, columns, whenEmpty);
}

export function requestList(view: View, requests: RequestRecord[], whenEmpty: string): Html {
  const request = ({ request_id, method, path, status, code, would_refuse: [refusal] = [] }: RequestRecord): Html =>
    html`<div class="title">${link(view, `/requests/${request_id}`, {}, html`<code>${quoted(`${method} ${path}`)}</code>`)}</div>
    <div class="meta">${statusBadge(status)} ${quoted(code ?? (refusal && `would be ${refusal.code}`))}</div>`;
  const columns: Column<RequestRecord>[] = [
    ["Request", request, "wide"],
    ["Account", ({ account }) => accountLink(view, account), "minor"],
    ["Took", ({ duration_ms }) => `${figure(duration_ms)} ms`, "minor number"],
    ["Time", (record) => time(record.time)],
  ];
  return table(requests, columns, whenEmpty);
}

export function usageList(heading: string, rows: Usage[], name: (row: Usage) => Html): Html {
  const count = (value: number): unknown => (value === 0 ? muted("0") : figure(value));
  const columns: Column<Usage>[] = [
    [heading, name, "wide"],
    ["Requests", ({ requests }) => figure(requests), "number"],
    ["Errors", ({ errors }) => count(errors), "number"],
    ["Refused", ({ refused }) => count(refused), "minor number"],
  ];
  return table(rows, columns, "");
}

export function accountsHit(view: View, { top_accounts: rows, accounts }: GroupDetail, most = rows.length): Html {
  const columns: Column<GroupDetail["top_accounts"][number]>[] = [
    ["Account", ({ account }) => accountLink(view, account, "Callers without an account"), "wide"],
    ["Failures", ({ count }) => figure(count), "number"],
  ];
  const listed = rows.slice(0, most);
  const others = accounts - listed.filter(({ account }) => account).length;
  return html`${table(listed, columns, "Nobody.")}${others > 0 && html`<p class="note">And ${figure(others)} more.</p>`}`;
}
