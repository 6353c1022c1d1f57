import { mock } from "node:test";
import { setImmediate as settle } from "node:timers/promises";
import { simulateKv } from "../test/support/kv-simulation.js";
import { printTable } from "./report.mjs";

async function advance(ms) {
  for (let left = ms; left > 0; left -= 10) {
    mock.timers.tick(Math.min(left, 10));
    await settle();
  }
}

export async function kv() {
  mock.timers.enable({ apis: ["setTimeout", "Date"], now: Date.UTC(2027, 5, 10) });
  const rows = [];
  for (const [perMinute, lagMs] of [
    [60, 1000],
    [300, 1000],
    [300, 60_000],
    [3000, 1000],
    [3000, 60_000],
  ]) {
    for (const isolates of [1, 4, 16]) {
      const requests = perMinute * 5;
      const { fullest, writes, lists, refused } = await simulateKv({
        isolates,
        lagMs,
        allowance: { limit: 100, window: 60_000 },
        requests,
        ms: 300_000,
        advance,
      });
      rows.push([
        perMinute,
        lagMs / 1000,
        isolates,
        fullest,
        ...[writes, lists].map((count) => Math.round((count * 1000) / requests)),
        refused,
      ]);
    }
  }
  mock.timers.reset();
  const header = [
    "offered a minute",
    "KV lag s",
    "isolates",
    "most admitted in a minute",
    "writes",
    "lists",
    "refused by KV",
  ];
  printTable(
    "The KV store under a limit of 100 a minute, over 5 simulated minutes; operations per 1,000 requests",
    header,
    rows,
  );
}
