const MS = new Map(Object.entries({ ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 }));
const BYTES = new Map(Object.entries({ B: 1, KB: 1024, MB: 1024 ** 2, GB: 1024 ** 3 }));

function scaled(text: string, units: Map<string, number>): number | undefined {
  const [, amount, unit = ""] = text.match(/^(\d{1,12}(?:\.\d{1,6})?) ?([a-zA-Z]{1,2})$/) ?? [];
  const factor = units.get(unit);
  return factor === undefined ? undefined : Math.round(Number(amount) * factor);
}

/** Milliseconds in `"500ms"`, `"30s"`, `"1m"`, `"24h"` or `"7d"`. */
export function parseDuration(text: string): number | undefined {
  return scaled(text, MS);
}

/** Bytes in `"64KB"` or `"1MB"`, where 1 KB is 1,024. */
export function parseSize(text: string): number | undefined {
  return scaled(text.toUpperCase(), BYTES);
}
