import type { html } from "hono/html";
import type { Me } from "../admin/schemas/answers.ts";
import type { AdminClient } from "../admin-client/client.ts";

export type Html = ReturnType<typeof html>;
export type Query = Record<string, string | null | undefined>;

export const PERIODS = new Map([
  ["6h", { label: "6 hours", hours: 6 }],
  ["24h", { label: "24 hours", hours: 24 }],
  ["7d", { label: "7 days", hours: 168 }],
  ["30d", { label: "30 days", hours: 720 }],
]);

/** Tells the operator whether the form that they sent worked. It is shown once, on the page that the form leads to. */
export interface Notice {
  text: string;
  isFailure?: boolean;
  key?: string;
  /** What was typed, so that a form that failed need not be filled in again. */
  fields?: Record<string, string>;
}

/** What a page is made from. */
export interface View {
  admin: AdminClient;
  me: Me;
  /** The run's secret, as the first segment of every path. */
  root: string;
  path: string;
  /** Without the parameters that are empty. */
  query: Record<string, string | undefined>;
  notice?: Notice;
}

export interface Page {
  title: string;
  /** Stands beside the title. */
  tools?: Html;
  body: Html;
  isMissing?: boolean;
}

export function href({ root }: Pick<View, "root">, path: string, query: Query = {}): string {
  const search = new URLSearchParams();
  for (const [name, value] of Object.entries(query)) if (value) search.set(name, value);
  return search.size === 0 ? root + path : `${root}${path}?${search}`;
}

export function periodOf({ query }: View, usual = "24h"): { since: string; label: string; hours: number } {
  const since = query.since !== undefined && PERIODS.has(query.since) ? query.since : usual;
  return { since, label: "", hours: 0, ...PERIODS.get(since) };
}

export function mayWrite({ me }: View): boolean {
  return me.role === "write";
}
