import { expect, onTestFinished, test, vi } from "vitest";
import * as client from "../../src/client/index.ts";
import { readError } from "../../src/client/read.ts";
import { Catalog, DIALECTS } from "../../src/errors/catalog.ts";
import { refusal } from "../../src/errors/error.ts";
import { startGateway } from "../support/gateway.js";
import { answerJson } from "../support/http.js";
import { write } from "../support/rewrite.js";

/** An origin that answers with the statuses in the path, one after another, and then with 200. */
async function start(config, options) {
  const origin = ({ url }, response) => {
    const attempts = gateway.received.filter((request) => request.url === url).length;
    answerJson(response, Number(url.split("/")[attempts]) || 200, { error: { code: "own_code", message: "Words" } });
  };
  const gateway = await startGateway(config, { origin });
  return { gateway, api: client.createClient({ baseUrl: gateway.url, token: "a", ...options }) };
}

test("an unknown code is thrown under its status's class, and a refusal is never repeated", async () => {
  const { gateway, api } = await start({ idempotency: "optional" });
  const classes = {
    400: "ValidationError",
    401: "AuthenticationError",
    402: "BillingError",
    403: "PermissionError",
    404: "NotFoundError",
    409: "ConflictError",
    422: "ValidationError",
  };
  for (const [status, name] of Object.entries(classes)) {
    const error = await api.fetch(`/${status}`, { json: {}, idempotencyKey: true }).catch((thrown) => thrown);
    expect([error instanceof client.ApiError, error.constructor.name]).toEqual([true, name]);
    expect(error).toMatchObject({
      name,
      status: Number(status),
      code: "own_code",
      message: "Words",
      requestId: expect.stringMatching(/^req_/),
    });
  }
  expect(gateway.received.length).toBe(7);
});

test.each(DIALECTS)("the %s dialect is read, with its fields", async (dialect) => {
  const fields = [{ path: "tags.0", message: "Too short" }];
  const read = (code, facts) => {
    const { status, body } = write(refusal(code, facts), new Catalog({ dialect }));
    return readError(Response.json(body, { status }));
  };
  expect(await read("body_validation_error", { fields })).toMatchObject({
    name: "ValidationError",
    fields,
    requestId: "req_1",
  });
  expect(await read("idempotency_key_mismatch")).toMatchObject({
    name: dialect === "drf" ? "ConflictError" : "IdempotencyError",
    fields: [],
  });
});

test("an answer that is no envelope is still a typed error", async () => {
  expect(await readError(new Response("<html>", { status: 502 }))).toMatchObject({
    name: "ServerError",
    code: "http_502",
    message: "Bad Gateway",
  });
});

test("a 5xx is repeated for a read, and for a write only under a key that stays the same", async () => {
  const { gateway, api } = await start({ idempotency: "optional" }, { maxRetries: 2 });
  expect((await api.fetch("/503/500")).status).toBe(200);
  await expect(api.fetch("/500/500/500")).rejects.toBeInstanceOf(client.ServerError);
  await expect(api.fetch("/502", { json: {} })).rejects.toBeInstanceOf(client.ServerError);
  expect(gateway.received.length).toBe(7);
  const body = new FormData();
  body.set("a", "1");
  await api.fetch("/503", { body, idempotencyKey: true });
  const [first, second] = gateway.received
    .slice(7)
    .map((request) => `${request.headers["idempotency-key"]} ${request.body}`);
  expect([first, first]).toEqual([second, expect.stringMatching(/^[\da-f-]{36} --/)]);
});

test("a timeout and the in-flight conflict after it end in the first answer", async () => {
  const origin = (_, response) => setTimeout(() => answerJson(response, 201, { id: 1 }), 1000);
  const gateway = await startGateway(
    { idempotency: "required", timeout: "100ms", errors: { dialect: "drf" } },
    { origin },
  );
  const api = client.createClient({ baseUrl: gateway.url, token: "a", idempotencyKeys: true, maxRetries: 10 });
  expect([await (await api.fetch("/", { json: {} })).json(), gateway.received.length]).toEqual([{ id: 1 }, 1]);
});

test("Retry-After is waited out up to the cap, and an abort ends the wait", async () => {
  const routes = [
    ["short", "1s"],
    ["middle", "25s"],
    ["long", "1h"],
  ].map(([name, window]) => ({ path: `/${name}`, rateLimit: { limit: 1, window } }));
  const { api } = await start({ routes }, { maxRetries: 1 });
  for (const path of ["/short", "/short", "/middle", "/long"]) expect((await api.fetch(path)).status).toBe(200);
  await expect(api.fetch("/long")).rejects.toMatchObject({ name: "RateLimitError", code: "rate_limit_exceeded" });
  await expect(api.fetch("/middle", { signal: AbortSignal.timeout(300) })).rejects.toMatchObject({
    name: "TimeoutError",
  });
});

test("a call that finds no slot waits longer each time than Retry-After asks", async () => {
  const waits = [];
  const real = setTimeout;
  // Other code's timers run as usual.
  const timer = vi.spyOn(globalThis, "setTimeout").mockImplementation((run, ms, ...rest) => {
    if (!/at pause .*client.ts/.test(new Error().stack)) return real(run, ms, ...rest);
    waits.push(ms);
    return real(run, 0);
  });
  onTestFinished(() => timer.mockRestore());
  const { status, body } = write(refusal("concurrency_limit_exceeded"), new Catalog());
  const fetch = async () => Response.json(body, { status, headers: { "retry-after": "1" } });
  const call = client.createClient({ baseUrl: "https://api.test", fetch }).fetch("/");
  await expect(call).rejects.toMatchObject({ name: "RateLimitError", code: "concurrency_limit_exceeded" });
  expect(waits).toHaveLength(3);
  expect(waits[0]).toBeGreaterThan(1000);
  expect(waits[2]).toBeGreaterThan(waits[0]);
});

test("concurrent calls share one refresh, and a second 401 is thrown", async () => {
  let refreshes = 0;
  const { gateway, api } = await start(
    { auth: { mode: "format", prefix: "fresh" } },
    { refresh: async () => `fresh${++refreshes}` },
  );
  await Promise.all(Array.from({ length: 8 }, () => api.fetch("/")));
  expect([refreshes, gateway.received.length]).toEqual([1, 8]);
  await expect(api.fetch("/401/401")).rejects.toBeInstanceOf(client.AuthenticationError);
  await expect(api.fetch("/401", { json: {} })).rejects.toBeInstanceOf(client.AuthenticationError);
  expect([refreshes, gateway.received.length]).toEqual([3, 11]);
});
