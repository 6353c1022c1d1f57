import { html } from "hono/html";
import type { GroupDetail } from "../../admin/schemas/answers.ts";
import { asPageError, PageError } from "../error.ts";
import { type Html, type Page, periodOf, type View } from "../view.ts";
import { chart, failuresByHour } from "../views/charts.ts";
import { groupList, groupTitle, marksOf, requestList } from "../views/lists.ts";
import type { Column } from "../views/parts.ts";
import {
  accountLink,
  errorNote,
  figure,
  gaps,
  pager,
  periodPicker,
  quoted,
  section,
  shown,
  statusBadge,
  table,
  tiles,
  time,
} from "../views/parts.ts";

const PAGE = 25;

export async function errors(view: View): Promise<Page> {
  const { since, label } = periodOf(view);
  const { cursor } = view.query;
  const read = await view.admin.listGroups({ since, hours: "true", limit: PAGE, cursor }).catch(asPageError);
  const whenEmpty = `Nothing has failed in the last ${label}. The origin's errors and the gateway's refusals show here, grouped by cause.`;
  const body = shown(
    read,
    (page) => html`${gaps(page)}${groupList(view, page.groups, whenEmpty)}${pager(view, page.next_cursor)}`,
  );
  return { title: "Errors", tools: periodPicker(view, since), body };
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

export async function errorGroup(view: View, id: string): Promise<Page> {
  const { since, hours } = periodOf(view);
  const [group, requests] = await Promise.all([
    view.admin.getGroup(id, { since }).catch(asPageError),
    view.admin.listRequests({ group: id, since, limit: PAGE, cursor: view.query.cursor }).catch(asPageError),
  ]);
  const tools = periodPicker(view, since);
  if (group instanceof PageError)
    return { title: "An error", tools, body: errorNote(group), isMissing: group.isMissing };
  const values = failuresByHour(group);
  const list = shown(
    requests,
    (page) =>
      html`${requestList(view, page.requests, "These failures were counted without records of their own.")}${pager(view, page.next_cursor)}${gaps(page, true)}`,
  );
  const body = html`<p class="meta lead">${statusBadge(group.status)} <code>${quoted(group.endpoint)}</code> ${quoted(group.code)} ${marksOf(group)}</p>
    ${tiles([
      ["Failures", figure(group.count)],
      ["Accounts", figure(group.accounts)],
      ["First seen", time(group.first_seen)],
      ["Last seen", time(group.last_seen)],
    ])}
    ${chart("Failures", hours, [{ label: "Failures", tone: group.refused ? "warn" : "bad", values }])}
    <div class="pair uneven">${section("Requests", list)}${section("Who it hit", accountsHit(view, group))}</div>`;
  return { title: groupTitle(group), tools, body };
}
