import { html } from "hono/html";
import type { RequestsPage } from "../../admin/schemas/answers.ts";
import { asPageError, errorNote, PageError, shown } from "../error.ts";
import { type Html, type Page, periodOf, type View } from "../view.ts";
import { chart, failuresByHour } from "../views/charts.ts";
import { accountsHit, groupList, groupTitle, marksOf, requestList } from "../views/lists.ts";
import { figure, gaps, paged, pager, periodPicker, quoted, section, statusBadge, tiles, time } from "../views/parts.ts";

const PAGE = 25;
const REQUESTS_PAGE = 50;

export async function errors(view: View): Promise<Page> {
  const { since, label } = periodOf(view);
  const { cursor } = view.query;
  const read = await view.admin.listGroups({ since, hours: "true", limit: PAGE, cursor }).catch(asPageError);
  const whenEmpty = `Nothing has failed in the last ${label}. The origin's errors and the gateway's refusals show here, grouped by cause.`;
  const body = paged(view, read, (page) => html`${gaps(page)}${groupList(view, page.groups, whenEmpty)}`);
  return { title: "Errors", tools: periodPicker(view, since), body };
}

function requestPage(view: View, read: RequestsPage | PageError, whenEmpty: string): Html {
  return shown(
    read,
    (page) => html`${requestList(view, page.requests, whenEmpty)}${pager(view, page.next_cursor)}${gaps(page, true)}`,
  );
}

export async function errorGroup(view: View, id: string): Promise<Page> {
  const { since, hours } = periodOf(view);
  const [group, read] = await Promise.all([
    view.admin.getGroup(id, { since }).catch(asPageError),
    view.admin.listRequests({ group: id, since, limit: PAGE, cursor: view.query.cursor }).catch(asPageError),
  ]);
  const tools = periodPicker(view, since);
  if (group instanceof PageError)
    return { title: "An error", tools, body: errorNote(group), isMissing: group.isMissing };
  const values = failuresByHour(group);
  const list = requestPage(view, read, "These failures were counted without records of their own.");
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

export async function requests(view: View): Promise<Page> {
  const { since, label } = periodOf(view);
  const { account, cursor } = view.query;
  const read = await view.admin.listRequests({ account, since, cursor, limit: REQUESTS_PAGE }).catch(asPageError);
  const body = requestPage(view, read, `Nothing has failed in the last ${label}.`);
  return { title: account ? `Failures of ${account}` : "Failures", tools: periodPicker(view, since), body };
}
