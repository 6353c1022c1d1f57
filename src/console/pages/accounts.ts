import { html } from "hono/html";
import type { Account } from "../../admin/schemas/answers.ts";
import { asPageError, errorNote, PageError, shown } from "../error.ts";
import { type Html, mayWrite, type Page, periodOf, type View } from "../view.ts";
import { choice, field, form, newKeyForm } from "../views/forms.ts";
import { requestList } from "../views/lists.ts";
import {
  accountLink,
  badge,
  type Column,
  empty,
  figure,
  link,
  muted,
  paged,
  periodPicker,
  quoted,
  section,
  table,
  tiles,
} from "../views/parts.ts";
import { keyList } from "./keys.ts";
import { traffic } from "./overview.ts";

const PAGE = 25;
const FAILURES = 8;
const STATUSES: [string, string][] = [
  ["active", "Active"],
  ["past_due", "Past due"],
  ["suspended", "Suspended"],
];

function standing({ status }: Account): Html {
  const label = STATUSES.find(([value]) => value === status)?.[1] ?? status;
  if (status === "active") return badge(label, "good");
  return badge(label, status === "past_due" ? "warn" : "bad");
}

function quota({ quota_used: used, quota_limit: limit }: Account): Html {
  if (typeof limit !== "number") return muted("No quota");
  return html`<span class="quota">${figure(used)} of ${figure(limit)}<meter aria-label="Quota used" max="${limit}" high="${limit * 0.8}" optimum="0" value="${used}"></meter></span>`;
}

function planOf({ plan }: Account): Html {
  return plan ? quoted(plan) : muted("No plan");
}

export async function accounts(view: View): Promise<Page> {
  const read = await view.admin.listAccounts({ limit: PAGE, cursor: view.query.cursor }).catch(asPageError);
  const columns: Column<Account>[] = [
    ["Account", ({ id }) => accountLink(view, id), "wide"],
    ["Plan", planOf, "minor"],
    ["Status", standing],
    ["Quota this month", quota, "minor"],
    ["Credits", ({ credits }) => figure(credits), "number"],
  ];
  const whenEmpty = view.query.cursor
    ? "There are no more accounts."
    : "There is no account yet. One appears here when it gets a key, a plan or credits.";
  const list = paged(view, read, (page) => table(page.accounts, columns, whenEmpty));
  const hint = read instanceof PageError && html`<p class="note">To open one account, search for its id.</p>`;
  return {
    title: "Accounts",
    body: html`${list}${hint}${mayWrite(view) && section("Create a key", newKeyForm(view))}`,
  };
}

function settings(view: View, { id, plan, status }: Account): Html {
  const plans = [...new Set([...view.me.plans, ...(plan ? [plan] : [])])].map((name): [string, string] => [name, name]);
  const terms = html`${choice("Plan", "plan", [["", "No plan"], ...plans], plan ?? "")}${choice("Status", "status", STATUSES, status)}<button>Save</button>`;
  const credits = html`${field(view, "Amount", "amount", html`type="number" min="1" step="1" required`)}
    ${field(view, "Reference", "reference", html`placeholder="Optional"`)}
    <button name="change" value="add">Add credits</button><button name="change" value="remove">Remove credits</button>`;
  return html`<div class="pair">
    ${section("Plan and status", html`<div class="card">${form(view, "set-account", { account: id, plan_before: plan, status_before: status }, terms)}</div>`)}
    ${section("Credits", html`<div class="card">${form(view, "change-credits", { account: id }, credits)}</div>`)}
  </div>`;
}

export async function account(view: View): Promise<Page> {
  const { admin, query } = view;
  const { id = "", cursor } = query;
  const { since, hours, label } = periodOf(view);
  const [record, keys, usage, failures] = await Promise.all([
    admin.getAccount(id).catch(asPageError),
    admin.listKeys({ account: id, revoked: "true", limit: PAGE, cursor }).catch(asPageError),
    admin.listUsage({ by: "hour", account: id, since }).catch(asPageError),
    admin.listRequests({ account: id, since, limit: FAILURES }).catch(asPageError),
  ]);
  // An account that only a JWT or a custom check names has usage, and no record.
  const isUnstored = record instanceof PageError && record.isMissing;
  const hasUsage = !(usage instanceof PageError) && usage.rows.length > 0;
  if (record instanceof PageError && !(isUnstored && hasUsage)) {
    const missing = empty(
      `No account has this id, and none called under it in the last ${label}. Check its spelling and letter case.`,
    );
    const body = isUnstored ? missing : errorNote(record);
    return { title: id, tools: periodPicker(view, since), body, isMissing: isUnstored };
  }
  const known: Account =
    record instanceof PageError ? { id, plan: null, status: "active", credits: 0, quota_used: 0 } : record;
  const keysPart = paged(view, keys, (page) => keyList(view, page.keys));
  const usagePart = shown(usage, ({ rows }) =>
    rows.length > 0 ? traffic(rows, hours) : empty(`It has made no request in the last ${label}.`),
  );
  const failuresPart = shown(failures, (page) =>
    requestList(view, page.requests, `None of its requests has failed in the last ${label}.`),
  );
  const body = html`${tiles([
    ["Plan", planOf(known)],
    ["Status", standing(known)],
    ["Quota this month", quota(known)],
    ["Credits", figure(known.credits)],
  ])}
    ${section("Keys", html`${keysPart}${mayWrite(view) && newKeyForm(view, id)}`)}
    ${mayWrite(view) && settings(view, known)}
    ${section("Usage", usagePart, periodPicker(view, since))}
    ${section("Recent failures", failuresPart, link(view, "/requests", { account: id, since }, "All failures"))}`;
  return { title: id, tools: link(view, "/changes", { account: id }, "Its changes"), body };
}
