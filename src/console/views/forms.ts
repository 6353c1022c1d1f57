import { html } from "hono/html";
import { type Html, href, type Query, type View } from "../view.ts";

/** Each form has an id of its own, by which a second sending of it is known. */
export function form(view: View, action: string, hidden: Query, content: Html): Html {
  const inputs = Object.entries({ ...hidden, form: crypto.randomUUID() }).map(
    ([name, value]) => html`<input type="hidden" name="${name}" value="${value}">`,
  );
  return html`<form method="post" action="${href(view, `/do/${action}`)}">${inputs}${content}</form>`;
}

export function field(view: View, label: string, name: string, attributes: Html): Html {
  return html`<label>${label}<input name="${name}" value="${view.notice?.fields?.[name]}" autocomplete="off" ${attributes}></label>`;
}

export function choice(label: string, name: string, options: [value: string, label: string][], current: string): Html {
  const items = options.map(
    ([value, text]) => html`<option value="${value}" ${value === current && "selected"}>${text}</option>`,
  );
  return html`<label>${label}<select name="${name}">${items}</select></label>`;
}

/** Without an account, it asks for one. */
export function newKeyForm(view: View, account?: string): Html {
  const fields = html`${account === undefined && field(view, "Account", "account", html`required`)}
    ${field(view, "Name", "name", html`placeholder="Optional"`)}
    ${field(view, "Scopes", "scopes", html`placeholder="None"`)}
    ${field(view, "Allowed addresses", "allowed_ips", html`placeholder="Any"`)}
    <button class="primary">Create key</button>`;
  return html`<div class="card">${form(view, "create-key", account === undefined ? { from: "accounts" } : { account }, fields)}</div>`;
}
