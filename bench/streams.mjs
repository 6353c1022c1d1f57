import { readFileSync } from "node:fs";
import { open } from "../test/support/http.js";
import { runtimes } from "../test/support/runtime.js";
import { median, printTable } from "./report.mjs";
import { gateway, startWorkers } from "./workers.mjs";

const ROUNDS = Number(process.env.ROUNDS ?? 15);
const BUSY = { count: 20_000, query: "" };
/** As a model sends them: each arrives alone. */
const PACED = { count: 500, query: "?paced" };
const OPEN = { auth: "none", rateLimit: false };
const READ = "cost: { max: 1, read: ({ json }) => (json?.usage ? 0 : undefined) }";
const VERIFY = '...{ auth: { mode: "custom", verify: () => ({ account: "acme" }) } }';

/** The least that JavaScript could do with each chunk. */
const LOOP = `
  export const app = { async fetch(request, env) {
    const { pathname, search } = new URL(request.url);
    const answer = await fetch(env.ORIGIN_URL + pathname + search);
    const { readable, writable } = new IdentityTransformStream();
    const copy = async (reader, writer) => {
      for (let next = await reader.read(); !next.done; next = await reader.read()) await writer.write(next.value);
      await writer.close();
    };
    copy(answer.body.getReader(), writable.getWriter());
    return new Response(readable, answer);
  } };
  export class Limiter {}`;

const CASES = {
  untouched: { label: "untouched", source: gateway(OPEN) },
  loop: { label: "a bare loop in JavaScript", source: LOOP },
  examined: { label: "examined", source: gateway({ ...OPEN, rewriteStreams: true }) },
  read: { label: "examined, with cost.read", source: gateway({ rateLimit: false }, `${VERIFY}, ${READ}`) },
};

/** The milliseconds that the runtime's main thread has run for. */
function cpuMs() {
  if (process.platform !== "linux") return Number.NaN;
  return Number.parseInt(readFileSync(`/proc/${runtimes().at(-1).pid}/schedstat`, "utf8"), 10) / 1e6;
}

async function stream(url, { count, query }) {
  const cpuBefore = cpuMs();
  const began = performance.now();
  const { outgoing, answer } = open(url, `/${count}${query}`, {
    method: "GET",
    headers: { authorization: "Bearer any" },
  });
  outgoing.end();
  let size = 0;
  for await (const chunk of await answer) size += chunk.length;
  outgoing.destroy();
  if (size < count * 150) throw new Error("the stream was cut short");
  return { rate: (count * 1000) / (performance.now() - began), cpu: ((cpuMs() - cpuBefore) * 1000) / count };
}

export async function streams(origin) {
  const { miniflare, urls } = await startWorkers(CASES, origin.events);
  const limiters = await miniflare.getDurableObjectNamespace("LIMITER", "read");
  await limiters.get(limiters.idFromName("account:acme")).topUp(10, undefined);
  const names = Object.keys(CASES);
  const runRounds = async (kind) => {
    const all = [];
    while (all.length <= ROUNDS) {
      const results = {};
      for (const name of names) results[name] = await stream(urls[name], kind);
      all.push(results);
    }
    // The first round only warms the runtime up.
    return all.slice(1);
  };
  const busy = await runRounds(BUSY);
  const paced = await runRounds(PACED);
  await miniflare.dispose();
  printTable(
    `Streams: ${BUSY.count} events of 150 bytes, each a chunk of its own; medians of ${ROUNDS} interleaved rounds`,
    ["case", "events/s", "share of untouched", "lowest", "highest", "CPU ms for 1,000 events", "the same, 2 ms apart"],
    names.map((name) => {
      const shares = busy.map((round) => round[name].rate / round.untouched.rate);
      const typical = (rounds, figure) => median(rounds.map((round) => round[name][figure]));
      return [
        CASES[name].label,
        typical(busy, "rate"),
        median(shares),
        Math.min(...shares),
        Math.max(...shares),
        typical(busy, "cpu"),
        typical(paced, "cpu"),
      ];
    }),
  );
}
