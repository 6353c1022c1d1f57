import { html } from "hono/html";
import type { Gaps, Paged, Pause } from "../../admin/schemas/answers.ts";
import { gapsIn, pauseIn, printable } from "../../admin-client/text.ts";
import { type PageError, shown } from "../error.ts";
import { type Html, href, PERIODS, type Query, type View } from "../view.ts";

/** Numbers are set to the right, and on a narrow screen a `minor` column is left out. */
export type Column<Row> = [
  heading: string,
  cell: (row: Row) => unknown,
  style?: "number" | "minor" | "minor number" | "wide",
];

export function figure(value: number): string {
  return value.toLocaleString("en");
}

/** Someone else's text, which can then neither reorder nor hide what stands around it. */
export function quoted(text: string | null | undefined): Html {
  return html`<bdi>${printable(text ?? "")}</bdi>`;
}

export function time(iso: string | null | undefined, otherwise = ""): Html {
  return iso ? html`<time datetime="${iso}">${iso.slice(0, 16).replace("T", " ")}</time>` : muted(otherwise);
}

export function muted(text: string): Html {
  return html`<span class="muted">${text}</span>`;
}

export function badge(text: string | number, tone: "plain" | "good" | "warn" | "bad" | "new" = "plain"): Html {
  return html`<span class="badge ${tone}">${text}</span>`;
}

export function statusBadge(status: number): Html {
  if (status >= 500) return badge(status, "bad");
  return badge(status, status >= 400 ? "warn" : "good");
}

export function link(view: View, path: string, query: Query, label: unknown): Html {
  return html`<a href="${href(view, path, query)}">${label}</a>`;
}

export function accountLink(view: View, id: string | null | undefined, otherwise = "No account"): Html {
  return id ? link(view, "/account", { id }, quoted(id)) : muted(otherwise);
}

export function empty(sentence: string): Html {
  return html`<p class="empty">${sentence}</p>`;
}

export function section(heading: string, content: unknown, aside?: unknown): Html {
  return html`<section><div class="heading"><h2>${heading}</h2>${aside}</div>${content}</section>`;
}

export function table<Row>(rows: Row[], columns: Column<Row>[], whenEmpty: string): Html {
  if (rows.length === 0) return empty(whenEmpty);
  const cells = (row: Row): Html[] => columns.map(([, cell, style]) => html`<td class="${style}">${cell(row)}</td>`);
  return html`<table>
    <thead><tr>${columns.map(([heading, , style]) => html`<th scope="col" class="${style}">${heading}</th>`)}</tr></thead>
    <tbody>${rows.map((row) => html`<tr>${cells(row)}</tr>`)}</tbody>
  </table>`;
}

/** Pairs of a term and its value. One without a value is left out. */
export function facts(pairs: [term: string, value: unknown][]): Html {
  const known = pairs.filter(([, value]) => value !== undefined && value !== null && value !== false && value !== "");
  return html`<dl class="facts">${known.map(([term, value]) => html`<dt>${term}</dt><dd>${value}</dd>`)}</dl>`;
}

export function tiles(pairs: [term: string, value: unknown, note?: unknown][]): Html {
  return html`<dl class="tiles">${pairs.map(([term, value, note]) => html`<div><dt>${term}</dt><dd>${value}<small>${note}</small></dd></div>`)}</dl>`;
}

export function pager(view: View, next: string | null | undefined): Html {
  const { cursor, done: _done, ...query } = view.query;
  if (!cursor && !next) return html``;
  return html`<nav class="pager" aria-label="Pages">
    ${cursor && link(view, view.path, query, "First page")}${next && link(view, view.path, { ...query, cursor: next }, "Next page")}
  </nav>`;
}

/** Shows one page of a list, with links to the others. */
export function paged<T extends Paged>(view: View, read: T | PageError, show: (page: T) => Html): Html {
  return shown(read, (page) => html`${show(page)}${pager(view, page.next_cursor)}`);
}

export function periodPicker(view: View, since: string): Html {
  const { cursor: _cursor, done: _done, ...query } = view.query;
  const choices = Array.from(
    PERIODS,
    ([value, { label }]) =>
      html`<a href="${href(view, view.path, { ...query, since: value })}" aria-current="${String(value === since)}">${label}</a>`,
  );
  return html`<nav class="periods" aria-label="Period">${choices}</nav>`;
}

function notes(sentences: string[]): Html {
  return html`${sentences.map((sentence) => html`<p class="note">${printable(sentence)}</p>`)}`;
}

export function gaps(page: Gaps, showsRecords = false): Html {
  return notes(gapsIn(page, showsRecords));
}

export function pause(page: Pause): Html {
  return notes(pauseIn(page));
}
