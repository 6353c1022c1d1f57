import { html } from "hono/html";
import { detailsOf } from "../../cli/journal/commands.ts";
import { changesPage } from "../records.ts";
import type { Page, View } from "../view.ts";
import { accountLink, pager, quoted, shown, table, time } from "../views/parts.ts";

const PAGE = 50;

function inWords(action: string): string {
  return action.replaceAll("_", " ").replace(/^./, (first) => first.toUpperCase());
}

export async function changes(view: View): Promise<Page> {
  const { account, cursor } = view.query;
  const read = await view.gateway.read(changesPage, "/audit", { account, cursor, limit: PAGE });
  const body = shown(read, (page) => {
    const list = table(
      page.changes,
      [
        [
          "Change",
          (
            change,
          ) => html`<div class="title">${inWords(change.action)}${change.account && html` for ${accountLink(view, change.account)}`}</div>
            <div class="meta">${change.key_id && html`<code>${change.key_id}</code>`} ${quoted(detailsOf(change))}</div>`,
          "wide",
        ],
        ["By", ({ admin }) => quoted(admin)],
        ["From", ({ address }) => quoted(address), "minor"],
        ["Time", (change) => time(change.time)],
      ],
      "Nothing has been changed yet. Each change to a key, an account or its credits shows here, with who made it.",
    );
    return html`${list}${pager(view, page.next_cursor)}`;
  });
  return { title: account ? `Changes to ${account}` : "Changes", body };
}
