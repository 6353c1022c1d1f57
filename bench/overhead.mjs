import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { runtimes } from "../test/support/runtime.js";
import { load } from "./load.mjs";
import { median, printTable } from "./report.mjs";
import { CASES, issueKeys } from "./throughput.mjs";
import { startWorkers } from "./workers.mjs";

const ROUNDS = Number(process.env.ROUNDS ?? 11);
/** Long enough for several batches, and several full garbage collections. */
const ROUND_MS = 30_000;

/** The nanoseconds that a process's main thread has run for. */
const cpuTimeOf = (pid) => Number.parseInt(readFileSync(`/proc/${pid}/schedstat`, "utf8"), 10);

async function startOnFirstCore(contender, origin) {
  const { miniflare, urls } = await startWorkers({ contender }, origin.fast);
  const { pid } = runtimes().at(-1);
  execFileSync("taskset", ["--all-tasks", "--pid", "--cpu-list", "0", String(pid)]);
  const keys = await issueKeys(miniflare, urls.contender, contender.keys);
  const run = async () => {
    const before = cpuTimeOf(pid);
    const { rate, requests } = await load(urls.contender, { ms: ROUND_MS, keys });
    return { rate, cpuUs: (cpuTimeOf(pid) - before) / requests / 1000 };
  };
  return { miniflare, run };
}

/**
 * Compares a gateway that has the journal with one that has none. They share one core and are loaded at the same time,
 * since a machine's speed drifts by more between two runs than the journal costs.
 */
export async function overhead(origin) {
  if (process.platform !== "linux") return console.log("The overhead part needs Linux.");
  const sides = [await startOnFirstCore(CASES.slack, origin), await startOnFirstCore(CASES.journal, origin)];
  const runRound = () => Promise.all(sides.map(({ run }) => run()));
  await runRound();
  const rounds = [];
  while (rounds.length < ROUNDS) rounds.push(await runRound());
  for (const { miniflare } of sides) await miniflare.dispose();

  const row = (label, figure, shareOf) => {
    const shares = rounds.map(shareOf).sort((a, b) => a - b);
    const medians = sides.map((_, side) => median(rounds.map((round) => round[side][figure])));
    return [label, ...medians, median(shares).toFixed(3), `${shares[0].toFixed(3)} to ${shares.at(-1).toFixed(3)}`];
  };
  printTable(
    `What the journal leaves of the throughput: 200 keys, slack 0.05, ${ROUNDS} rounds of ${ROUND_MS / 1000} s`,
    ["measure", "no journal", "journal", "median share left", "range"],
    [
      row("requests/s", "rate", ([none, journal]) => journal.rate / none.rate),
      row("µs of the runtime's CPU a request", "cpuUs", ([none, journal]) => none.cpuUs / journal.cpuUs),
    ],
  );
}
