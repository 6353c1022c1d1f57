// Races that the usual seeds do not meet, each played many times over with the model's promises.
import { expect, test } from "vitest";
import { COST } from "./config.js";
import { buildGateway } from "./platform.js";
import { play } from "./play.js";
import { PROMISES } from "./promises.js";
import { keyOf } from "./scenario.js";
import { noSlotOutlivesItsRequest } from "./slots.js";

const gateway = await buildGateway();
const CALL = '{"id":7,"method":"work"}';

/** Twenty requests to one paid route, a tenth of a second apart. */
function scenarioOf(policies, request) {
  const config = {
    origin: "https://origin.test",
    auth: { mode: "keys", prefix: "sk_" },
    timeout: "5s",
    rateLimit: false,
    plans: { free: {}, pro: {} },
    routes: [{ path: "/rpc", cost: COST, ...policies }],
  };
  const requests = Array.from({ length: 20 }, (_, index) => ({
    at: index * 100,
    method: "POST",
    path: "/rpc",
    query: "",
    credential: { kind: "key", account: "bob", token: keyOf("bob", 0) },
    isolate: 0,
    ...request,
  }));
  return { config, requests, limits: [], outages: [], changes: [], kvLagMs: 0 };
}

const brokenIn = (run) => PROMISES.flatMap((promise) => promise(run));

test("a failure that comes as its reservation is renewed leaves no credits held", async () => {
  // The renewal is due 10 s after the origin is called.
  const scenario = scenarioOf({ observe: ["timeout"] }, { answer: { status: 500, ms: 10_001 } });
  const run = await play(gateway, scenario, 1);
  expect(run.sent.map(({ response }) => response.status)).toEqual(Array(20).fill(500));
  expect(brokenIn(run)).toEqual([]);
});

test("middleware that gives up does not wait for the rest of a refused JSON-RPC call", async () => {
  const request = { middleware: "throws", body: { text: CALL, size: 100, pauseMs: 8000 } };
  // No account can afford it, so the call is being refused when middleware gives up.
  const scenario = scenarioOf({ protocol: "jsonrpc", cost: 1000 }, request);
  const run = await play(gateway, { ...scenario, hasMiddleware: true }, 1);
  expect(brokenIn(run)).toEqual([]);
  for (const { response } of run.sent) expect(JSON.parse(response.text)).toMatchObject({ id: 7, error: { code: 410 } });
});

const QUICK = { status: 200, ms: 5 };
const statusesIn = ({ sent }) => sent.map(({ response }) => response?.status);

/** These requests of one key, under a limit of one at a time. */
function slotScenario(requests, more) {
  const scenario = scenarioOf({ cost: 0, concurrency: { limit: 1 } }, { answer: QUICK });
  const [usual] = scenario.requests;
  return { ...scenario, requests: requests.map((request) => ({ ...usual, ...request })), ...more };
}

test("a stream of an hour keeps its slot to the end, through evictions and an outage", async () => {
  const hour = 3_600_000;
  const probes = [70_000, 1_200_000, hour - 1000, hour + 1000].map((at) => ({ at, isolate: 1 }));
  const scenario = slotScenario([{ answer: { ...QUICK, bodyMs: hour } }, ...probes], {
    trafficMs: hour,
    changes: [69_000, hour - 2000].map((at) => ({ kind: "evict", at })),
    // Long enough for the slot to expire, so a renewal has to bring it back.
    outages: [{ store: "LIMITER", how: "down", at: 1_000_000, ms: 120_000 }],
  });
  const run = await play(gateway, scenario, 1);
  expect(statusesIn(run)).toEqual([200, 429, 429, 429, 200]);
  expect(brokenIn(run)).toEqual([]);
});

test("the slot of an isolate that has died is free within a minute", async () => {
  const dying = { answer: { ...QUICK, bodyMs: 200_000 }, diesAfterMs: 15_200 };
  const run = await play(gateway, slotScenario([dying, { at: 20_000, isolate: 1 }, { at: 75_000, isolate: 1 }]), 1);
  expect(statusesIn(run)).toEqual([200, 429, 200]);
});

test("a release that overtakes the take or a renewal leaves no slot held", async () => {
  const answer = { ...QUICK, bodyMs: 200_000 };
  const early = Array.from({ length: 40 }, (_, index) => ({ at: index * 500, answer, leavesAfterMs: index * 2 }));
  // The first renewal is due 15 s after the admission.
  const late = early.map((_, index) => ({ at: (index + 1) * 20_000, answer, leavesAfterMs: 15_020 + index }));
  // On isolates in turn, since one repeats its own releases.
  const requests = [...early, ...late].map((request, index) => ({ ...request, isolate: index % 3 }));
  const run = await play(gateway, slotScenario(requests, { trafficMs: 820_000 }), 1);
  expect(statusesIn(run).slice(early.length)).toEqual(Array(late.length).fill(200));
  expect(noSlotOutlivesItsRequest(run)).toEqual([]);
});

test("a request that is sent as the last one's body ends finds the slot free, on any isolate", async () => {
  const requests = Array.from({ length: 60 }, (_, index) => ({
    followsLast: index > 0,
    isolate: index % 3,
    answer: { ...QUICK, hasLength: index % 2 === 0 },
  }));
  expect(statusesIn(await play(gateway, slotScenario(requests), 1))).toEqual(Array(60).fill(200));
});

const READ = { cost: { max: 150, read: ({ json }) => json?.usage } };

/** These requests of an account whose 200 credits cover one reservation. */
function streamScenario(requests, more) {
  const scenario = scenarioOf(READ, { answer: { ...QUICK, isStream: true }, costs: 2 });
  const [usual] = scenario.requests;
  return { ...scenario, requests: requests.map((request) => ({ ...usual, ...request })), ...more };
}

test("a stream of an hour keeps its reservation, and is charged once though the settlement's reply is lost", async () => {
  const hour = 3_600_000;
  const probes = [25_000, hour - 1000, hour + 30_000].map((at) => ({ at, isolate: 1 }));
  const scenario = streamScenario([{ answer: { ...QUICK, isStream: true, bodyMs: hour } }, ...probes], {
    trafficMs: hour,
    outages: [{ store: "LIMITER", how: "loses replies", at: hour, ms: 9000 }],
  });
  const run = await play(gateway, scenario, 1);
  expect([statusesIn(run), run.balances.bob]).toEqual([[200, 402, 402, 200], 196]);
});

test("the reservation of a stream whose isolate has died comes back", async () => {
  const dying = { answer: { ...QUICK, isStream: true, bodyMs: 200_000 }, diesAfterMs: 50_500 };
  const run = await play(gateway, streamScenario([dying, { at: 60_000, isolate: 1 }, { at: 75_000, isolate: 1 }]), 1);
  expect([statusesIn(run), run.balances.bob]).toEqual([[200, 402, 200], 198]);
});

test("a stream that begins long after its client has left is charged before its request is cut off", async () => {
  const answer = { ...QUICK, isStream: true, ms: 20_000, bodyMs: 200_000 };
  const scenario = streamScenario([{ answer, leavesAfterMs: 1000 }]);
  scenario.config.timeout = "30s";
  const run = await play(gateway, scenario, 1);
  expect([run.sent[0].wasCutOff, run.balances.bob]).toEqual([false, 50]);
});
