import { html } from "hono/html";
import type { Change } from "../../admin/schemas/answers.ts";
import { detailsOf } from "../../admin-client/text.ts";
import { asPageError } from "../error.ts";
import type { Html, Page, View } from "../view.ts";
import { accountLink, type Column, paged, pause, quoted, table, time } from "../views/parts.ts";

const PAGE = 50;

function inWords(action: string): string {
  return action.replaceAll("_", " ").replace(/^./, (first) => first.toUpperCase());
}

function summaryOf(view: View, change: Change): Html {
  return html`<div class="title">${inWords(change.action)}${change.account && html` for ${accountLink(view, change.account)}`}</div>
            <div class="meta">${change.key_id && html`<code>${change.key_id}</code>`} ${quoted(detailsOf(change))}</div>`;
}

export async function changes(view: View): Promise<Page> {
  const { account, cursor } = view.query;
  const read = await view.admin.listChanges({ account, cursor, limit: PAGE }).catch(asPageError);
  const columns: Column<Change>[] = [
    ["Change", (change) => summaryOf(view, change), "wide"],
    ["By", ({ admin }) => quoted(admin)],
    ["From", ({ address }) => quoted(address), "minor"],
    ["Time", (change) => time(change.time)],
  ];
  const whenEmpty =
    "Nothing has been changed yet. Each change to a key, an account or its credits shows here, with who made it.";
  const body = paged(view, read, (page) => html`${pause(page)}${table(page.changes, columns, whenEmpty)}`);
  return { title: account ? `Changes to ${account}` : "Changes", body };
}
