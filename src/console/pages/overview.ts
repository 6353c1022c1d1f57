import { html } from "hono/html";
import type { Usage } from "../../admin/schemas/answers.ts";
import { asPageError, PageError, shown } from "../error.ts";
import { type Html, type Page, periodOf, type View } from "../view.ts";
import { chart, type Series } from "../views/charts.ts";
import { groupList, usageList } from "../views/lists.ts";
import { accountLink, empty, figure, gaps, link, periodPicker, quoted, section, tiles } from "../views/parts.ts";

const TOP = 8;
const NEW_GROUPS = 5;

type Measure = Exclude<keyof Usage, "name" | "account">;

/** The totals and the charts of some hours' usage. */
export function traffic(rows: Usage[], hours: number): Html {
  const sum = (measure: Measure): number => rows.reduce((total, row) => total + row[measure], 0);
  const share = (measure: Measure): string => `${((sum(measure) / sum("requests")) * 100).toFixed(1)}% of requests`;
  const series = (label: string, tone: Series["tone"], measure: Measure): Series => ({
    label,
    tone,
    values: new Map(rows.map((row) => [Date.parse(row.name ?? ""), row[measure]])),
  });
  const totals = tiles([
    ["Requests", figure(sum("requests"))],
    ["Origin's errors", figure(sum("errors")), share("errors")],
    ["Refused by the gateway", figure(sum("refused")), share("refused")],
    ["Credits charged", figure(sum("credits"))],
  ]);
  return html`${totals}<div class="charts">
    ${chart("Requests", hours, [series("Requests", "accent", "requests")])}
    ${chart("Failures", hours, [series("Origin's errors", "bad", "errors"), series("Refused", "warn", "refused")])}
    ${chart("Latency", hours, [series("Median", "accent", "p50_ms"), series("p99", "soft", "p99_ms")], "ms")}
  </div>`;
}

export async function overview(view: View): Promise<Page> {
  const { admin } = view;
  const { since, hours, label } = periodOf(view);
  const [hourly, endpoints, accounts, errors] = await Promise.all([
    admin.listUsage({ by: "hour", since }).catch(asPageError),
    admin.listUsage({ by: "endpoint", since, limit: TOP }).catch(asPageError),
    admin.listUsage({ by: "account", since, limit: TOP }).catch(asPageError),
    admin.listGroups({ since, hours: "true", new: "true", limit: NEW_GROUPS }).catch(asPageError),
  ]);
  const frame = { title: "Overview", tools: periodPicker(view, since) };
  if (hourly instanceof PageError || hourly.rows.length === 0) {
    const quiet = `No request has come in the last ${label}. Each one that the gateway serves shows here within 10 seconds.`;
    return { ...frame, body: shown(hourly, (page) => html`${gaps(page)}${empty(quiet)}`) };
  }
  const newErrors = shown(errors, ({ groups }) =>
    groupList(view, groups, `No new kind of error has appeared in the last ${label}.`),
  );
  const topEndpoints = shown(endpoints, ({ rows }) =>
    usageList("Endpoint", rows, ({ name }) => html`<code>${quoted(name)}</code>`),
  );
  const topAccounts = shown(accounts, ({ rows }) => usageList("Account", rows, ({ name }) => accountLink(view, name)));
  const body = html`${gaps(hourly)}${traffic(hourly.rows, hours)}
    ${section("New errors", newErrors, link(view, "/errors", { since }, "All errors"))}
    <div class="pair">${section("Top endpoints", topEndpoints)}${section("Top accounts", topAccounts)}</div>`;
  return { ...frame, body };
}
