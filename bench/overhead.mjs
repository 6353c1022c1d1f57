import { readFileSync } from "node:fs";
import { auth, request } from "../test/support/http.js";
import { runtimes } from "../test/support/runtime.js";
import { load } from "./load.mjs";
import { median, printTable } from "./report.mjs";
import { CASES, issueKeys } from "./throughput.mjs";
import { ADMIN_TOKEN, startWorkers } from "./workers.mjs";

const PAIRS = Number(process.env.ROUNDS ?? 25);
/** A batch is written 4 s after its first request, so each run pays for one. */
const RUN_MS = 4200;

/** The nanoseconds that a process's main thread has run for. Only Linux tells. */
function cpuTimeOf({ pid }) {
  return process.platform === "linux"
    ? Number.parseInt(readFileSync(`/proc/${pid}/schedstat`, "utf8"), 10)
    : Number.NaN;
}

/** Compares a gateway that has the journal with one that has none, in runs that take turns in one runtime. */
export async function overhead(origin) {
  const { miniflare, urls } = await startWorkers({ slack: CASES.slack, journal: CASES.journal }, origin.fast);
  const runtime = runtimes().at(-1);
  const keys = await issueKeys(miniflare, urls.slack, CASES.slack.keys);
  const run = async (name) => {
    const before = cpuTimeOf(runtime);
    const { rate, requests } = await load(urls[name], { ms: RUN_MS, keys });
    return { rate, cpuUs: (cpuTimeOf(runtime) - before) / requests / 1000 };
  };
  const runPair = async () => {
    const pair = { none: await run("slack"), journal: await run("journal") };
    // A read writes the run's last requests now, and not in the other gateway's time.
    await request(urls.journal, "/_gateway/admin/usage", { headers: auth(ADMIN_TOKEN) });
    return pair;
  };
  await runPair();
  const pairs = [];
  while (pairs.length < PAIRS) pairs.push(await runPair());
  await miniflare.dispose();

  const row = (label, figure, ratioOf) => {
    const ratios = pairs.map(ratioOf).sort((a, b) => a - b);
    const medians = ["none", "journal"].map((name) => median(pairs.map((pair) => pair[name][figure])));
    const at = (share) => ratios[Math.floor(ratios.length * share)].toFixed(3);
    return [label, ...medians, at(0.5), `${at(0.25)} to ${at(0.75)}`];
  };
  printTable(
    `What the journal leaves of the throughput: 200 keys, slack 0.05, ${PAIRS} interleaved pairs of ${RUN_MS / 1000} s`,
    ["measure", "no journal", "journal", "median share left", "middle half"],
    [
      row("requests/s", "rate", ({ none, journal }) => journal.rate / none.rate),
      row("µs of the runtime's CPU a request", "cpuUs", ({ none, journal }) => none.cpuUs / journal.cpuUs),
    ],
  );
}
