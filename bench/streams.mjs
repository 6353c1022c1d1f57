import { readFileSync } from "node:fs";
import { open } from "../test/support/http.js";
import { runtimes } from "../test/support/runtime.js";
import { median, printTable } from "./report.mjs";
import { gateway, startWorkers } from "./workers.mjs";

const ROUNDS = Number(process.env.ROUNDS ?? 15);
const EVENTS = 20_000;
const OPEN = { auth: "none", rateLimit: false };
const READ = "cost: { max: 1, read: ({ json }) => (json?.usage ? 0 : undefined) }";
const VERIFY = '...{ auth: { mode: "custom", verify: () => ({ account: "acme" }) } }';

/** The least that JavaScript could do with each chunk. */
const LOOP = `
  export const app = { async fetch(request, env) {
    const answer = await fetch(env.ORIGIN_URL + new URL(request.url).pathname);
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

async function stream(url, path) {
  const cpuBefore = cpuMs();
  const began = performance.now();
  const { outgoing, answer } = open(url, path, { method: "GET", headers: { authorization: "Bearer any" } });
  outgoing.end();
  let size = 0;
  for await (const chunk of await answer) size += chunk.length;
  outgoing.destroy();
  if (size < EVENTS * 150) throw new Error("the stream was cut short");
  return { rate: (EVENTS * 1000) / (performance.now() - began), cpu: ((cpuMs() - cpuBefore) * 1000) / EVENTS };
}

export async function streams(origin) {
  const { miniflare, urls } = await startWorkers(CASES, origin.events);
  const limiters = await miniflare.getDurableObjectNamespace("LIMITER", "read");
  await limiters.get(limiters.idFromName("account:acme")).topUp(10, undefined);
  const names = Object.keys(CASES);
  const rounds = [];
  // The first round only warms the runtime up.
  for (let round = 0; round <= ROUNDS; round++) {
    const results = {};
    for (const name of names) results[name] = await stream(urls[name], `/${EVENTS}`);
    if (round > 0) rounds.push(results);
  }
  await miniflare.dispose();
  printTable(
    `Streams: ${EVENTS} events of 150 bytes, each a chunk of its own; medians of ${ROUNDS} interleaved rounds`,
    ["case", "events/s", "share of untouched", "lowest", "highest", "CPU ms for 1,000 events"],
    names.map((name) => {
      const shares = rounds.map((round) => round[name].rate / round.untouched.rate);
      const typical = (figure) => median(rounds.map((round) => round[name][figure]));
      return [
        CASES[name].label,
        typical("rate"),
        median(shares),
        Math.min(...shares),
        Math.max(...shares),
        typical("cpu"),
      ];
    }),
  );
}
