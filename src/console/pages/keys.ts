import { html } from "hono/html";
import type { Key } from "../../admin/schemas/answers.ts";
import { type Html, href, mayWrite, type Page, type View } from "../view.ts";
import { choice, field, form } from "../views/forms.ts";
import { accountLink, badge, type Column, empty, facts, link, quoted, table, time } from "../views/parts.ts";

const GRACES: [string, string][] = [
  ["24h", "For 24 hours"],
  ["1h", "For an hour"],
  ["7d", "For 7 days"],
  ["0s", "No longer"],
];

function isExpired({ expires_at }: Key): boolean {
  return Date.parse(expires_at ?? "") <= Date.now();
}

function stateOf(key: Key): Html {
  if (key.revoked_at) return badge("Revoked", "bad");
  if (isExpired(key)) return badge("Expired");
  if (key.disabled) return badge("Disabled", "warn");
  return html`${badge("Active", "good")}${key.expires_at && html`<div class="meta">until ${time(key.expires_at)}</div>`}`;
}

function actionsOn(view: View, key: Key): Html {
  const { id, account, disabled } = key;
  if (key.revoked_at) return html``;
  const ask = (action: string, label: string): Html =>
    html`<a class="button" href="${href(view, `/keys/${id}/${action}`, { account })}">${label}</a>`;
  const button = html`<button>${disabled ? "Enable" : "Disable"}</button>`;
  const toggle = form(view, "disable-key", { account, key: id, disabled: String(!disabled) }, button);
  return html`<div class="actions">${!isExpired(key) && html`${ask("rotate", "Rotate")}${toggle}`}${ask("revoke", "Revoke")}</div>`;
}

function summaryOf({ id, name, scopes, allowed_ips = [] }: Key): Html {
  return html`<div class="title">${quoted(name ?? "Unnamed")}</div>
    <div class="meta"><code>${id}</code> ${scopes.map((scope) => badge(scope))} ${allowed_ips.length > 0 && `from ${allowed_ips.join(", ")}`}</div>`;
}

export function keyList(view: View, keys: Key[]): Html {
  const unused = view.me.journal ? "not seen" : "not known";
  const columns: Column<Key>[] = [
    ["Key", summaryOf, "wide"],
    ["State", stateOf],
    ["Last used", (key) => html`<span class="label">Last used </span>${time(key.last_used_at, unused)}`],
    ["Created", ({ created_at }) => time(created_at), "minor"],
  ];
  if (mayWrite(view)) columns.push(["Actions", (key) => actionsOn(view, key)]);
  return html`<div class="keys">${table(keys, columns, "This account has no key. Each that is made for it shows here, with its last use.")}</div>`;
}

/** Asks before a key is rotated or revoked, since neither can be undone. */
export async function confirmation(view: View, id: string, action: "rotate" | "revoke"): Promise<Page> {
  const title = action === "rotate" ? "Rotate this key?" : "Revoke this key?";
  if (!mayWrite(view)) return { title, body: empty("Your admin token can only read.") };
  // An earlier release cannot show one key, and can still revoke it.
  const key = await view.admin.getKey(id).catch(() => undefined);
  const account = key?.account ?? view.query.account;
  const about = facts([
    ["Key", html`<code>${id}</code>`],
    ["Name", key?.name && quoted(key.name)],
    ["Account", accountLink(view, account)],
    ["Last used", key?.last_used_at && time(key.last_used_at)],
  ]);
  const warning =
    action === "rotate"
      ? "A new key takes its place, on the same terms. If the origin checks keys too, give a successor that it knows."
      : "Every request with it will be refused, and this cannot be undone. To pause a key, disable it.";
  const controls =
    action === "rotate"
      ? html`${choice("The old key still works", "grace", GRACES, view.notice?.fields?.grace ?? "24h")}${field(view, "Successor", "successor", html`type="password" placeholder="Make one"`)}<button class="primary">Rotate key</button>`
      : html`<button class="danger">Revoke key</button>`;
  const cancel = link(view, "/account", { id: account }, "Cancel");
  const question = form(view, `${action}-key`, { account, key: id }, html`${controls}${cancel}`);
  return { title, body: html`<div class="card narrow">${about}<p>${warning}</p>${question}</div>` };
}
