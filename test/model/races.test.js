// Races that the usual seeds do not meet, each played many times over with the model's promises.
import { expect, test } from "vitest";
import { COST } from "./config.js";
import { buildGateway } from "./platform.js";
import { play } from "./play.js";
import { PROMISES } from "./promises.js";
import { keyOf } from "./scenario.js";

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
