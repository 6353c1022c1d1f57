import { expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { answerJson, envelopeOf, eventually, open, tally } from "../../support/http.js";

async function startFunded(config, origin) {
  const gateway = await startGateway({ auth: KEYS, cost: 3, ...config }, { origin });
  const caller = await gateway.issue();
  await tally(3, () => gateway.admin("POST", "/accounts/acme/credits", { amount: 10, reference: "invoice-1" }));
  return { gateway, caller, balance: async () => (await gateway.send("/_gateway/usage", caller)).json.credits };
}

test("only a success is charged, and never below zero", async () => {
  const origin = ({ url }, response) =>
    url === "/reset" ? response.destroy() : url !== "/silent" && answerJson(response, Number(url.slice(1)), {});
  const { gateway, caller, balance } = await startFunded(
    { routes: [{ path: "/silent", timeout: "200ms" }, { path: "/*" }] },
    origin,
  );
  for (const path of ["/400", "/500", "/reset", "/silent"]) await gateway.send(path, caller);
  expect(await balance()).toBe(10);
  expect(await tally(12, () => gateway.send("/200", caller))).toEqual({ 200: 3, 402: 9 });
  expect(envelopeOf(await gateway.send("/200", caller), 402, "insufficient_credits").details).toEqual({
    balance: 1,
    cost: 3,
  });
});

test("a client that leaves is charged by what the origin really answered", async () => {
  const waiting = [];
  const { gateway, caller, balance } = await startFunded({}, (_, response) => waiting.push(response));
  const requests = [1, 2].map(() => open(gateway.url, "/", caller));
  for (const { outgoing } of requests) outgoing.end();
  await eventually(() => waiting.length).toBe(2);
  for (const { outgoing } of requests) outgoing.socket.resetAndDestroy();
  await Promise.allSettled(requests.map(({ answer }) => answer));
  expect(await balance()).toBe(4);
  for (const [index, status] of [200, 500].entries()) answerJson(waiting[index], status, {});
  const object = await gateway.object("LIMITER", "account:acme");
  await eventually(() => object.stored()).not.toContain("hold:");
  expect(await balance()).toBe(7);
});

test("after a crash between reserving and settling, the credits come back and outlive the idle clean-up", async () => {
  const { gateway, caller, balance } = await startFunded(
    { timeout: "3s", rateLimit: { limit: 5, window: "1s" } },
    () => {},
  );
  gateway.send("/", caller).catch(() => {});
  await eventually(() => gateway.received.length).toBe(1);
  await gateway.crash();
  await eventually(balance, 40_000).toBe(10);
  const object = await gateway.object("LIMITER", "account:acme");
  await eventually(async () => JSON.parse(await object.stored()).map(([name]) => name)).toEqual([
    "balance",
    "top-up:invoice-1",
  ]);
});

test("credits fail closed, and a reservation whose reply was lost is given back", async () => {
  const { gateway, caller, balance } = await startFunded({ rateLimit: false });
  for (const fault of ["LIMITER.reserve", "LIMITER.reserve loses its reply"]) {
    envelopeOf(
      await gateway.send("/", { headers: { ...caller.headers, "x-fault": fault } }),
      503,
      "service_unavailable",
    );
  }
  await eventually(balance).toBe(10);
  expect(gateway.received).toEqual([]);
});

test("a charge rides on the limit's call, and a request that is refused or replayed after that gets it back", async () => {
  const gateway = await startGateway(
    `{ auth: ${JSON.stringify(KEYS)}, cost: 3, idempotency: "optional", validate: { json: z.number() } }`,
  );
  const caller = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 6 });
  const send = async (json, key, more) =>
    (await gateway.send("/", { json, headers: { ...caller.headers, "idempotency-key": key, ...more } })).status;
  const balance = async () => (await gateway.send("/_gateway/usage", caller)).json.credits;
  expect([await send(1, "a"), (await gateway.calls())["LIMITER.reserve"]]).toEqual([200, undefined]);
  expect([await send("x", "b"), await send(1, "a"), await send(2, "a"), await balance()]).toEqual([422, 200, 409, 3]);
  // The last credits go to the one request that can use them, whichever of its rivals held them for a moment.
  const rivals = await Promise.all(
    Array.from({ length: 12 }, (_, index) => send(index === 11 ? 1 : "x", `c${index}`, { "x-distance": "20" })),
  );
  expect([rivals.at(-1), await balance(), await send("x", "d"), await send(1, "e")]).toEqual([200, 0, 422, 402]);
});

test("an answer that was stored while its charge was lost is paid for by its replay, once", async () => {
  const { gateway, caller, balance } = await startFunded({ idempotency: "required" });
  const send = (more) =>
    gateway.send("/", { json: {}, headers: { ...caller.headers, "idempotency-key": "k", ...more } });
  await send({ "x-fault": "LIMITER.settle" });
  await gateway.crash();
  for (let twice = 0; twice < 2; twice++) expect((await send()).headers["idempotent-replay"]).toBe("true");
  expect(await (await gateway.object("LIMITER", "account:acme")).stored()).not.toContain("hold:");
  expect(await balance()).toBe(7);
});

test("a limit call that loses its reply leaves no credits reserved", async () => {
  const { gateway, caller, balance } = await startFunded({ rateLimit: { limit: 9, window: "1m", onFailure: "deny" } });
  envelopeOf(
    await gateway.send("/", { headers: { ...caller.headers, "x-fault": "LIMITER.take loses its reply" } }),
    503,
    "service_unavailable",
  );
  expect(await balance()).toBe(10);
});
