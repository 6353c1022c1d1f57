import { setTimeout as sleep } from "node:timers/promises";
import { auth, request } from "../test/support/http.js";
import { bundle, launch, STORES } from "../test/support/runtime.js";
import { printTable } from "./report.mjs";
import { ADMIN_TOKEN } from "./workers.mjs";

const DISTANCE_MS = 300;
const WORKER = `
  import { createGateway } from "./src/index.ts";
  import { instrument } from "./test/support/instrument.js";
  export { IdempotencyStore, Limiter } from "./src/index.ts";
  const make = () => createGateway((env) => ({
    origin: env.ORIGIN_URL,
    auth: { mode: "keys", prefix: "sk_" },
    plans: { team: { monthlyQuota: 100000 } },
    routes: [
      { path: "/slack", rateLimit: { limit: 600, window: "1m", slack: 0.05 } },
      { path: "/apart", rateLimit: ["default", { limit: 600, window: "1m", by: "ip" }, { limit: 600, window: "1m", by: "all" }] },
      { path: "/observed", auth: { mode: "format" }, observe: true },
      { path: "/slot", concurrency: { limit: 1 } },
      { path: "/paid", cost: 1 },
      { path: "/both", cost: 1, idempotency: "required" },
      { path: "/*" },
    ],
  }));
  export default instrument(make(), make());`;

/** Delays every storage call, and counts the delays that a request waits for one after another. */
export async function trips(origin) {
  const bindings = { ORIGIN_URL: origin.bulk, ADMIN_TOKEN };
  const { miniflare, url } = await launch(await bundle(WORKER), { ...STORES, bindings, handleStructuredLogs() {} });
  const admin = (method, path, json) =>
    request(url, `/_gateway/admin${path}`, { method, json, headers: auth(ADMIN_TOKEN) });
  const { key } = (await admin("POST", "/keys", { account: "acme" })).json;
  await admin("PUT", "/accounts/acme", { plan: "team" });
  await admin("POST", "/accounts/acme/credits", { amount: 100 });
  const headers = { ...auth(key), "x-isolate": "2", "x-distance": DISTANCE_MS };
  await request(url, "/_gateway/health", { headers });

  const count = async (path, more) => {
    const began = performance.now();
    const { status, text } = await request(url, path, { method: "POST", headers: { ...headers, ...more } });
    if (status !== 200) throw new Error(text);
    return Math.floor((performance.now() - began) / DISTANCE_MS);
  };
  const rows = [
    ["a key that this isolate has not seen", await count("/")],
    ["a warm key", await count("/")],
    ["with concurrency by key, to the body's last byte", await count("/slot")],
    ["with limits in three objects", await count("/apart")],
    ["under observe, where the origin judges the token", await count("/observed")],
    ["with credits", await count("/paid")],
    ["with credits and an idempotency key", await count("/both", { "idempotency-key": "k" })],
  ];
  const steady = await Promise.all(
    Array.from({ length: 40 }, (_, index) => sleep(index * 500).then(() => count("/slack"))),
  );
  rows.push([
    "a warm key at 2 requests a second, 600 a minute, slack 0.05: mean of 40",
    steady.reduce((sum, trips) => sum + trips) / steady.length,
  ]);
  await miniflare.dispose();
  printTable(
    `Round trips that a request waits for, with ${DISTANCE_MS} ms added to each storage call`,
    ["request", "trips"],
    rows,
  );
}
