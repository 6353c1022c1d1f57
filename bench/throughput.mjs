import { auth, request } from "../test/support/http.js";
import { runtimes } from "../test/support/runtime.js";
import { load } from "./load.mjs";
import { median, printTable } from "./report.mjs";
import { ADMIN_TOKEN, BARE, gateway, HEADERS_ONLY, STACK, startWorkers } from "./workers.mjs";

const ROUNDS = Number(process.env.ROUNDS ?? 15);
const RUN_MS = 1500;
const WARM_UP_MS = 4000;
const COUNT_MS = 6000;

const perMinute = (limit) => ({ rateLimit: { limit, window: "1m" } });
const routed = (count) => ({
  source: gateway({
    rateLimit: false,
    routes: Array.from({ length: count }, (_, index) => ({ path: `/v1/resource${index}/:id` })),
  }),
  paths: Array.from({ length: 1000 }, (_, index) => `/v1/resource${index % count}/7`),
});

export const CASES = {
  bare: { label: "bare", source: BARE },
  headers: { label: "bare, plus the same headers and a timer", source: HEADERS_ONLY },
  stackbusy: { label: "stack, one busy key", source: STACK, vars: { LIMIT: 1e6 }, count: true },
  busy: { label: "gateway, one busy key", source: gateway(perMinute(1e6)), count: true },
  stackmany: { label: "stack, 200 keys", source: STACK, vars: { LIMIT: 600 }, keys: 200, count: true },
  stackslack: { label: "stack, 200 keys", source: STACK, vars: { LIMIT: 600 }, keys: 200 },
  many: { label: "gateway, 200 keys of 200 accounts", source: gateway(perMinute(600)), keys: 200, count: true },
  team: {
    label: "gateway, 200 keys of one account",
    source: gateway(perMinute(600)),
    keys: 200,
    from: 200,
    count: true,
  },
  slack: {
    label: "gateway, 200 keys, slack 0.05",
    source: gateway({ rateLimit: { limit: 600, window: "1m", slack: 0.05 } }),
    keys: 200,
    count: true,
  },
  journal: {
    label: "gateway, 200 keys, slack 0.05, journal",
    source: gateway({ rateLimit: { limit: 600, window: "1m", slack: 0.05 } }),
    keys: 200,
    journal: true,
  },
  two: {
    label: "gateway, 200 keys, two limits",
    source: gateway({
      rateLimit: [
        { limit: 600, window: "1m" },
        { limit: 20_000, window: "1h" },
      ],
    }),
    keys: 200,
    count: true,
  },
  busytwo: {
    label: "gateway, one busy key, two limits",
    source: gateway({
      rateLimit: [
        { limit: 1e6, window: "1m" },
        { limit: 5e7, window: "1h" },
      ],
    }),
  },
  all: {
    label: "gateway, 200 keys, one limit for all",
    source: gateway({ rateLimit: { limit: 1e6, window: "1m", by: "all" } }),
    keys: 200,
    count: true,
  },
  hook: { label: "gateway, no limiter, an empty onFinish", source: gateway({ rateLimit: false }, "onFinish() {}") },
  analytics: { label: "gateway, no limiter, ANALYTICS", source: gateway({ rateLimit: false }), analytics: true },
  over: {
    label: "gateway, a key far over its limit",
    source: gateway({ rateLimit: { limit: 100, window: "1h" } }),
    status: 429,
    count: true,
  },
  plain: { label: "gateway, no limiter, origin 200", source: gateway({ rateLimit: false }) },
  invalid: {
    label: "gateway, no limiter, origin 422",
    source: gateway({ rateLimit: false }),
    paths: ["/invalid"],
    status: 422,
  },
  optin: {
    label: "gateway, no limiter, origin 422 passed on under opt-in",
    source: gateway({ rateLimit: false, rewriteErrors: "opt-in" }),
    paths: ["/invalid"],
    status: 422,
  },
  data: { label: "gateway, no limiter, 2 KB of JSON", source: gateway({ rateLimit: false }), paths: ["/data"] },
  graphql: {
    label: "the same, examined as GraphQL",
    source: gateway({ rateLimit: false, protocol: "graphql" }),
    paths: ["/data"],
  },
  detect: {
    label: "the same, examined by detectError",
    source: gateway({ rateLimit: false }, "detectError: ({ json }) => json.status"),
    paths: ["/data"],
  },
  ten: { label: "gateway, no limiter, 10 routes", ...routed(10) },
  thousand: { label: "gateway, no limiter, 1,000 routes", ...routed(1000) },
};

const GROUPS = [
  ["bare", "headers", "stackbusy", "busy", "busytwo"],
  ["stackmany", "many", "two", "team"],
  ["stackslack", "slack"],
  ["over", "all"],
  ["plain", "invalid", "optin", "hook", "analytics"],
  ["data", "graphql", "detect"],
  ["ten", "thousand"],
];

const RATIOS = [
  ["one busy key, against the stack", "busy", "stackbusy"],
  ["one busy key, against bare", "busy", "bare"],
  ["the headers and the timer alone, against bare", "headers", "bare"],
  ["200 keys of 200 accounts, against the stack", "many", "stackmany"],
  ["200 keys of one account, against the stack", "team", "stackmany"],
  ["200 keys with slack 0.05, against the stack", "slack", "stackslack"],
  ["two limits, against one: 200 keys", "two", "many"],
  ["two limits, against one: one busy key", "busytwo", "busy"],
  ["an empty onFinish, against none", "hook", "plain"],
  ["ANALYTICS, against none", "analytics", "plain"],
  ["a 422 with 10 fields, against a 200", "invalid", "plain"],
  ["the same 422 passed on, against a 200", "optin", "plain"],
  ["2 KB examined as GraphQL, against not", "graphql", "data"],
  ["2 KB examined by detectError, against not", "detect", "data"],
  ["1,000 routes, against 10", "thousand", "ten"],
];

/** The first 200 keys each have an account, and so a Durable Object, of their own. The next 200 share one. */
export async function issueKeys(miniflare, url, count) {
  const kv = await miniflare.getKVNamespace("GATEWAY_KV");
  const keys = [];
  for (let index = 0; index < count; index++) {
    const { json } = await request(url, "/_gateway/admin/keys", {
      json: { account: `account-${Math.min(index, 200)}` },
      headers: auth(ADMIN_TOKEN),
    });
    await kv.put(json.key, "{}");
    keys.push(json.key);
  }
  return keys;
}

/** Runs the cases of one group in turn, in one runtime. Groups are small, so that no object idles until it is evicted. */
async function runGroup(names, origin, results, costs) {
  const counted = names
    .filter((name) => CASES[name].count)
    .map((name) => [`${name}-counted`, { ...CASES[name], counted: true }]);
  const contenders = {
    admin: { source: gateway({}) },
    ...Object.fromEntries([...names.map((name) => [name, CASES[name]]), ...counted]),
  };
  const { miniflare, urls } = await startWorkers(contenders, origin.fast);
  // The runtime still writes every log line, but parsing them here would slow the load generator.
  for (const stream of runtimes().at(-1).stdio.slice(1, 3)) stream.unpipe().removeAllListeners("data").resume();
  const keys = await issueKeys(miniflare, urls.admin, names.some((name) => CASES[name].keys) ? 400 : 1);
  const run = (name, more) =>
    load(urls[name], {
      ms: RUN_MS,
      ...contenders[name],
      keys: keys.slice(contenders[name].from).slice(0, contenders[name].keys ?? 1),
      ...more,
    });
  const warmUp = (name) => run(name, { status: null, ms: WARM_UP_MS });

  for (const name of names) await warmUp(name);
  for (let round = 0; round < ROUNDS; round++) for (const name of names) results[name].push(await run(name));
  for (const [name] of counted) {
    const calls = async () => (await request(urls[name], "/__calls")).json;
    await warmUp(name);
    const [before, { requests }, after] = [await calls(), await run(name, { ms: COUNT_MS }), await calls()];
    const total = (counts, prefix) =>
      Object.entries(counts).reduce((sum, [key, count]) => sum + (key.startsWith(prefix) ? count : 0), 0);
    costs[name] = ["LIMITER", "rows", "GATEWAY_KV.get"].map(
      (prefix) => ((total(after, prefix) - total(before, prefix)) * 1000) / requests,
    );
  }
  await miniflare.dispose();
}

export async function throughput(origin) {
  const groups = GROUPS.filter((names) => names.includes(process.env.CASE ?? names[0]));
  const chosen = groups.flat().map((name) => [name, CASES[name]]);
  const results = Object.fromEntries(chosen.map(([name]) => [name, []]));
  const costs = {};
  for (const names of groups) await runGroup(names, origin, results, costs);

  const typical = (name, figure) => median(results[name].map((result) => result[figure]));
  printTable(
    `Throughput: 32 connections, medians of ${ROUNDS} interleaved runs of ${RUN_MS / 1000} s; storage per 1,000 requests`,
    ["case", "requests/s", "median ms", "p99 ms", "object calls", "rows written", "KV reads"],
    chosen.map(([name, { label }]) => [
      label,
      ...["rate", "p50", "p99"].map((figure) => typical(name, figure)),
      ...(costs[`${name}-counted`] ?? ["", "", ""]),
    ]),
  );
  printTable(
    "Ratios: the median of each round's own ratio, with the lowest and the highest",
    ["case", "ratio", "lowest", "highest"],
    RATIOS.filter(([, one, other]) => results[one] && results[other]).map(([label, one, other]) => {
      const ratios = results[one].map(({ rate }, round) => rate / results[other][round].rate);
      return [label, median(ratios), Math.min(...ratios), Math.max(...ratios)];
    }),
  );
}
