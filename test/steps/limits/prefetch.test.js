import { expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { envelopeOf } from "../../support/http.js";

const plans = { team: { monthlyQuota: 100, rateLimit: { limit: 50, window: "1h" } } };

test("a cold key is counted once, under its own plan, whether or not its object knew the plan", async () => {
  const gateway = await startGateway({ auth: KEYS, plans });
  const [known, unknown] = [await gateway.issue(), await gateway.issue({ account: "old" })];
  await gateway.admin("PUT", "/accounts/acme", { plan: "team" });
  await (await gateway.miniflare.getKVNamespace("GATEWAY_KV")).put(
    "account:old",
    '{"v":1,"rev":1,"plan":"team","status":"active"}',
  );
  for (const [key, takes, left] of [
    [known, 1, 49],
    [unknown, 2, 49],
    [unknown, 1, 48],
  ]) {
    await gateway.crash();
    expect((await gateway.send("/", key)).headers.ratelimit).toMatch(
      new RegExp(`^"hour";r=${left};.*"month";r=${left + 50};`),
    );
    expect((await gateway.calls())["LIMITER.take"]).toBe(takes);
    await gateway.send("/_gateway/usage", key);
  }
});

test("a cold key that a later guard refuses uses up no limit, quota or credit", async () => {
  const gateway = await startGateway({
    auth: KEYS,
    plans,
    cost: 1,
    routes: [{ path: "/scoped", scopes: ["a"] }, { path: "/*" }],
  });
  const key = await gateway.issue();
  await gateway.admin("PUT", "/accounts/acme", { plan: "team" });
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 1 });
  await gateway.crash();
  envelopeOf(await gateway.send("/scoped", key), 403, "insufficient_scope");
  expect((await gateway.send("/_gateway/usage", key)).json).toMatchObject({ credits: 1, quota: { used: 0 } });
  expect((await gateway.send("/", key)).headers["x-ratelimit-remaining"]).toBe("49");
});
