import { expect, test } from "vitest";
import { compile } from "../../src/config/compile.ts";
import { parseDuration, parseSize } from "../../src/config/units.ts";
import { KEYS, startGateway } from "../support/gateway.js";
import { auth, envelopeOf, eventually } from "../support/http.js";

const ENV = { GATEWAY_KV: {}, LIMITER: {}, IDEMPOTENCY: {} };
const origin = "https://origin.example";
const JWT = { mode: "jwt", secret: "x".repeat(32) };

test.each([
  [{ origin: undefined }, /^origin: write a URL/],
  [{ origin: "" }, /^origin: .*variable/],
  [{ origin: "ftp://x" }, /^origin: write a URL/],
  [{ origin: { url: origin, service: undefined } }, /^origin.service: .*missing/],
  [{ origin: { url: origin, headers: { "x-secret": undefined } } }, /^origin.headers.x-secret: .*secret/],
  [{ routes: [{ path: "/*", ratelimit: false }] }, /^routes\[0\].ratelimit: unknown key; .*rateLimit/],
  [{ routes: [{ path: "/*", origin: undefined }] }, /^routes\[0\].origin: is undefined/],
  [{ timeout: "30" }, /^timeout: write a duration/],
  [{ timeout: 30 }, /^timeout: write a duration/],
  [{ maxBody: "1 megabyte" }, /^maxBody: .*"1MB"/],
  [{ rateLimit: { limit: 0, window: "1m" } }, /^rateLimit.limit: /],
  [{ rateLimit: { limit: 5, window: "1 min" } }, /^rateLimit.window: write a duration/],
  [{ auth: { mode: "key" } }, /^auth.mode: write "format"/],
  [{ auth: { mode: "format", from: "form:key" } }, /^auth.from: write "bearer"/],
  [{ auth: { mode: "custom" } }, /^auth.verify: pass a function/],
  [{ cors: { origins: ["https://a.*.example"] } }, /^cors.origins\[0\]: /],
  [{ rateLimit: ["default"] }, /^rateLimit\[0\]: "default" belongs/],
  [{ rateLimit: { limit: 5, window: "1m", slack: 0.5 } }, /^rateLimit.slack: /],
  [{ routes: [{ path: "/*", rateLimit: ["default", "default"] }] }, /^routes\[0\].rateLimit: .*once/],
  [
    { routes: [{ path: "/*", rateLimit: ["default", { limit: 1, window: "soon" }] }] },
    /^routes\[0\].rateLimit\[1\].window: /,
  ],
  [{ observe: ["limits"] }, /^observe.*"rateLimit"/],
  [{ auth: [] }, /^auth: list a method/],
  [{ auth: [KEYS, { mode: "keys" }] }, /^auth\[1\].prefix: /],
  [{ auth: { mode: "jwt", secret: undefined } }, /^auth: give either secret or jwksUrl/],
  [{ auth: { mode: "jwt", secret: "short" } }, /^auth.secret: .*32/],
  [{ auth: { ...JWT, audience: undefined } }, /^auth: issuer or audience is undefined/],
  [{ auth: { mode: "jwt", jwksUrl: "http://issuer.example/jwks" } }, /^auth.jwksUrl: use https/],
  [{ cors: { origins: ["*"], credentials: true } }, /^cors: with credentials/],
  [{ cors: { origins: ["https://app.example/page"] } }, /^cors.origins\[0\]: /],
  [{ routes: [{ path: "users" }] }, /^routes\[0\].path: /],
  [{ routes: [{ path: "/a/*" }, { path: "/A/:id" }] }, /^routes\[1\]: is hidden by routes\[0\]/],
  [
    {
      routes: [
        { path: "/:a", methods: ["GET"] },
        { path: "/b", methods: ["HEAD"] },
      ],
    },
    /^routes\[1\]: is hidden/,
  ],
  [{ routes: [{ path: "/_gateway/mine" }] }, /^routes\[0\].path: .*own/],
  [{ scopes: ["a"] }, /^scopes: there is nothing to check them against/],
  [{ routes: [{ path: "/a", auth: "none", scopes: ["a"] }] }, /^routes\[0\].scopes: needs a caller/],
  [{ routes: [{ path: "/a", auth: "none", idempotency: "required" }] }, /^routes\[0\].idempotency: needs a caller/],
  [{ auth: KEYS, routes: [{ path: "/:a", tenantParam: "b" }] }, /^routes\[0\].tenantParam: name a parameter/],
  [{ auth: KEYS, tenantParam: "b", routes: [{ path: "/:a" }] }, /^tenantParam: no guarded route/],
  [{ auth: JWT, routes: [{ path: "/:a", tenantParam: "a" }] }, /^routes\[0\].tenantParam: only keys/],
  [{ auth: "none", scopes: ["a"], routes: [{ path: "/a" }] }, /^scopes: needs a caller/],
  [{ auth: "none", idempotency: "required" }, /^idempotency: needs a caller/],
  [{ cost: 1 }, /^cost: there is no account/],
  [{ plans: { free: {} } }, /^plans: no caller has an account/],
  [{ validate: { json: { type: "object" } } }, /^validate.json: pass a zod/],
  [{ errors: { catalog: { mine: { status: 404 } } } }, /^errors.catalog.mine: .*message/],
  [{ errors: { rules: [{ status: 400, to: "constructor" }] } }, /^errors.rules\[0\].to: /],
])("%j is refused with the place and the mend", async (config, message) => {
  await expect(compile({ origin, ...config }, ENV)).rejects.toThrow(message);
});

test.each([
  [{}, { LIMITER: undefined }, /LIMITER binding is missing/],
  [{ rateLimit: false, concurrency: { limit: 1 } }, { LIMITER: undefined }, /^concurrency: the LIMITER binding/],
  [
    { auth: KEYS, rateLimit: false, plans: { team: { concurrency: { limit: 1 } } } },
    { LIMITER: undefined },
    /^plans.team.concurrency: the LIMITER binding/,
  ],
  [{ auth: KEYS }, { GATEWAY_KV: undefined }, /GATEWAY_KV binding is missing/],
  [{ idempotency: "optional" }, { IDEMPOTENCY: undefined }, /IDEMPOTENCY binding is missing/],
  [{}, { ADMIN_TOKEN: "secret" }, /^ADMIN_TOKEN: is too weak/],
  [{}, { ADMIN_TOKEN: "a".repeat(64) }, /^ADMIN_TOKEN: is too weak/],
])("%j is refused where the environment has %j", async (config, env, message) => {
  await expect(compile({ origin, ...config }, { ...ENV, ...env })).rejects.toThrow(message);
});

test("a public route drops the policies that it only inherits, and an unused binding is not needed", async () => {
  const routes = [{ path: "/open", auth: "none" }, { path: "/:a", methods: ["GET"] }, { path: "/b" }, { path: "/b/*" }];
  const { table } = await compile({ origin, auth: KEYS, scopes: ["a"], cost: 1, idempotency: "required", routes }, ENV);
  expect(table.routes.find(({ name }) => name === "/open")).toMatchObject({
    scopeSets: [[]],
    cost: 0,
    idempotency: undefined,
  });
  await expect(compile({ origin, rateLimit: false }, {})).resolves.toBeDefined();
});

test("units", () => {
  expect(["500ms", "1.5s", "1m", "24h", "7d", "1M", "-1s"].map(parseDuration)).toEqual([
    500,
    1500,
    60_000,
    86_400_000,
    604_800_000,
    undefined,
    undefined,
  ]);
  expect(["64KB", "1MB", "1 mb", "1MiB"].map(parseSize)).toEqual([65_536, 1_048_576, 1_048_576, undefined]);
});

test.each([
  [`{ routes: [{ path: "/*", Auth: "none" }] }`, { config_error: expect.stringMatching(/^routes\[0\].Auth: /) }],
  [`{ auth: env.MISSING.mode }`, { reason: expect.stringContaining("TypeError") }],
])("the config %s closes the gateway, health check included, and says why in the log alone", async (config, logged) => {
  const gateway = await startGateway(config);
  for (const path of ["/x", "/_gateway/health"]) {
    expect(envelopeOf(await gateway.send(path, { headers: auth("a") }), 500, "internal_error").message).toBe(
      "Something went wrong on our side.",
    );
  }
  await eventually(() => gateway.logs("request_failed")).toMatchObject([logged, logged]);
  expect(gateway.received).toEqual([]);
});

test.each([
  [{ origin: "http://203.0.113.7:8080" }, /bare IP/],
  [{ origin: "http://[2001:db8::1]" }, /bare IP/],
  [{ routes: [{ path: "/*", origin: "https://api.team.workers.dev" }] }, /service binding/],
  [{ origin: { url: origin, headers: { HOST: "api.example" } } }, /Host is ignored/],
  [{ timeout: "3m" }, /125 s/],
  [{ auth: { ...JWT, issuer: ["a", "b"] } }, /one space of accounts/],
  [{ cors: "pass", auth: { mode: "format", from: "cookie:sid" } }, /any site/],
  [{ auth: ["a", "b"].map((issuer) => ({ ...JWT, issuer, accountPrefix: issuer })) }],
  [{ origin: "http://127.0.0.1:3000", timeout: "125s" }],
  [{ origin: { url: "https://api.team.workers.dev", service: { fetch() {} } }, timeout: "1h" }],
])("%j loads, with the warning %s", async (config, warning) => {
  const { warnings } = await compile({ origin, ...config }, ENV);
  expect(warnings.map(({ message }) => message)).toEqual(warning ? [expect.stringMatching(warning)] : []);
});
