import { html } from "hono/html";
import type { Me } from "../../admin/schemas/answers.ts";
import { type Html, href, type Notice, type Page, type View } from "../view.ts";
import { quoted } from "./parts.ts";

const SECTIONS: [label: string, path: string, within: RegExp][] = [
  ["Overview", "/", /^\/$/],
  ["Errors", "/errors", /^\/(errors|requests)/],
  ["Accounts", "/accounts", /^\/(account|keys)/],
  ["Going live", "/going-live", /^\/going-live/],
  ["Changes", "/changes", /^\/changes/],
];

interface Frame extends Pick<View, "root" | "path" | "notice"> {
  /** The gateway's. */
  host: string;
  me?: Me;
}

function noticeOf({ text, isFailure, key }: Notice): Html {
  const copy =
    key &&
    html`<div class="copyable"><code id="new-key">${key}</code><button type="button" data-copy="new-key">Copy key</button></div>`;
  return html`<div class="notice ${isFailure && "failure"}" role="${isFailure ? "alert" : "status"}"><p>${text}</p>${copy}</div>`;
}

export function layout(frame: Frame, { title, tools, body }: Page): Html {
  const { path, host, me, notice } = frame;
  const links = SECTIONS.map(
    ([label, to, within]) =>
      html`<a href="${href(frame, to)}" aria-current="${within.test(path) ? "page" : "false"}">${label}</a>`,
  );
  return html`<!doctype html>
<html lang="en">
<head>
  <meta charset="utf-8">
  <meta name="viewport" content="width=device-width, initial-scale=1">
  <title>${title} · ${host}</title>
  <link rel="icon" href="${href(frame, "/assets/icon.svg")}">
  <link rel="stylesheet" href="${href(frame, "/assets/uplot.css")}">
  <link rel="stylesheet" href="${href(frame, "/assets/console.css")}">
  <script defer src="${href(frame, "/assets/uplot.js")}"></script>
  <script type="module" src="${href(frame, "/assets/console.js")}"></script>
</head>
<body>
  <a class="skip" href="#main">Skip to the content</a>
  <header>
    <b class="host">${host}</b>
    <nav aria-label="Sections">${links}</nav>
    <form role="search" action="${href(frame, "/search")}">
      <input type="search" name="q" aria-label="Request id, key id or account" placeholder="Request id, key id or account" autocomplete="off" required>
    </form>
  </header>
  <main id="main">
    ${notice && noticeOf(notice)}
    <div class="heading"><h1>${quoted(title)}</h1>${tools}</div>
    ${body}
  </main>
  <footer>Times are in UTC.${me && ` You are ${me.name}${me.role === "write" ? "" : ", who can only read"}.`}</footer>
</body>
</html>`;
}
