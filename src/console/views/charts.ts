import { html } from "hono/html";
import type { Group } from "../../admin/schemas/answers.ts";
import { HOUR_MS } from "../../util/time.ts";
import type { Html } from "../view.ts";
import { figure } from "./parts.ts";

const SPARK_BARS = 24;
const SPARK_HEIGHT = 24;

export interface Series {
  label: string;
  /** Names a colour of the style sheet's. */
  tone: "accent" | "bad" | "warn" | "soft";
  /** By the hour's start. */
  values: Map<number, number>;
}

export function failuresByHour({ hours = [] }: Group): Series["values"] {
  return new Map(hours.map(({ hour, count }) => [Date.parse(hour), count]));
}

/** The starts of the hours that a period touches. */
function hoursIn(count: number): number[] {
  const last = Date.now() - (Date.now() % HOUR_MS);
  return Array.from({ length: count + 1 }, (_, index) => last - (count - index) * HOUR_MS);
}

/** A chart for the page's script to draw. With a `unit` it has lines, and an hour without requests is a gap. */
export function chart(title: string, hours: number, series: Series[], unit?: string): Html {
  const times = hoursIn(hours);
  const lines = series.map(({ label, tone, values }) => ({
    label,
    tone,
    values: times.map((hour) => values.get(hour) ?? (unit ? null : 0)),
  }));
  const peaks = series.map(
    ({ label, values }) => `${label}: at most ${figure(Math.max(0, ...values.values()))} ${unit ?? "in an hour"}`,
  );
  const legend = series.length > 1 && series.map(({ label, tone }) => html`<span class="key ${tone}">${label}</span>`);
  return html`<figure class="card">
    <figcaption><b>${title}</b>${legend}<output></output></figcaption>
    <div class="chart" role="img" aria-label="${title} by the hour. ${peaks.join(". ")}." data-chart="${JSON.stringify({ times, lines, unit })}"></div>
  </figure>`;
}

/** A period's counts as a row of bars, with no axes. */
export function sparkline(hours: number, values: Map<number, number>): Html {
  const times = hoursIn(hours);
  const each = Math.max(1, Math.round(times.length / SPARK_BARS));
  const bars = Array.from({ length: Math.ceil(times.length / each) }, (_, index) =>
    times.slice(index * each, (index + 1) * each).reduce((sum, hour) => sum + (values.get(hour) ?? 0), 0),
  );
  const peak = Math.max(1, ...bars);
  const rects = bars.map((count, index) => {
    const height = count === 0 ? 1 : Math.max(3, Math.round((count / peak) * SPARK_HEIGHT));
    return html`<rect class="${count === 0 ? "none" : "some"}" x="${index * 4}" y="${SPARK_HEIGHT - height}" width="3" height="${height}"/>`;
  });
  const label = `Failures in ${bars.filter(Boolean).length} of ${bars.length} parts of the period`;
  return html`<svg class="spark" role="img" aria-label="${label}" viewBox="0 0 ${bars.length * 4} ${SPARK_HEIGHT}" preserveAspectRatio="none">${rects}</svg>`;
}
