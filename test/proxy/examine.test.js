import zlib from "node:zlib";
import { expect, test } from "vitest";
import { KEYS, startGateway } from "../support/gateway.js";
import { envelopeOf, eventually, MB } from "../support/http.js";

/** Answers 200 with the body that it was sent. */
function echo({ url, body }, response) {
  const headers = { "content-type": "application/json" };
  if (url.endsWith("?gzip"))
    return response.writeHead(200, { ...headers, "content-encoding": "gzip" }).end(zlib.gzipSync(body));
  if (url.endsWith("?broken"))
    return response.writeHead(200, { ...headers, "content-length": 999 }).write(body, () => response.destroy());
  response.writeHead(200, headers).end(body);
}

async function start(routes) {
  const config = `{ auth: ${JSON.stringify(KEYS)}, cost: 1, idempotency: "optional", maxBody: "3MB", routes: ${routes} }`;
  const gateway = await startGateway(config, { origin: echo });
  const key = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 100 });
  return {
    gateway,
    answer: (path, body, headers) => gateway.send(path, { body, headers: { ...key.headers, ...headers } }),
    spent: async () => 100 - (await gateway.send("/_gateway/usage", key)).json.credits,
  };
}

test("errors in a 2xx are cleaned and logged, all else keeps its bytes, and nothing but errors costs nothing", async () => {
  const { gateway, answer, spent } = await start(
    '[{ path: "/graphql", protocol: "graphql" }, { path: "/rpc", protocol: "jsonrpc" }]',
  );
  const ids = [];
  const cleaned = async (...args) => {
    const { status, headers, text } = await answer(...args);
    ids.push(headers["x-request-id"]);
    return `${status} ${text.replaceAll(ids.at(-1), "ID")}`;
  };
  const data = '"data": { "n": 12345678901234567890, "job": "at run (/srv/a.js:1:2)" }';
  expect(await cleaned("/graphql?gzip", `{ "errors": [{"message":"No such user at /srv/a.js:1:2"}], ${data} }`)).toBe(
    `200 { "errors": [{"message":"No such user","extensions":{"request_id":"ID"}}], ${data} }`,
  );
  expect(await cleaned("/rpc", '[{"id":1,"result":1.0},{"id":2,"error":{"code":1,"data":"why"}}]')).toBe(
    '200 [{"id":1,"result":1.0},{"id":2,"error":{"code":1,"data":"why"}}]',
  );
  expect(await spent()).toBe(2);
  for (let attempt = 0; attempt < 2; attempt++) {
    expect(
      await cleaned("/graphql", '{"errors":[{"message":"No"}],"data":{"a":null}}', { "idempotency-key": "k" }),
    ).toBe('200 {"errors":[{"message":"No","extensions":{"request_id":"ID"}}],"data":{"a":null}}');
  }
  expect([await spent(), gateway.received.length]).toEqual([2, 3]);

  const long = `{"errors":[{"message":"x"}],"data":"${"x".repeat(2 * MB)}"}`;
  for (const body of [`{${data}, "errors": []}`, '{"errors":[{"message"', long])
    expect((await answer("/graphql", body)).text === body).toBe(true);
  await expect(answer("/graphql?broken", "{}")).rejects.toThrow(/aborted|hang up/);
  await eventually(() => gateway.logs("request_failed").map(({ request_id }) => request_id)).toEqual(ids);
});

test("what detectError finds is an error for envelopes, logs, credits and replays, and an old caller keeps the 200", async () => {
  const detect = "detectError: ({ json }) => (json.ok ? undefined : 402)";
  const { gateway, answer, spent } = await start(
    `[{ path: "/old", rewriteErrors: "opt-in", ${detect} }, { path: "/*", detectError: async ({ json }) => json.status }]`,
  );
  for (let attempt = 0; attempt < 2; attempt++) {
    const error = envelopeOf(
      await answer("/", '{"status":409,"message":"Sold out"}', { "idempotency-key": "k" }),
      409,
      "conflict",
    );
    expect(error.message).toBe("Sold out");
  }
  const old = await answer("/old", '{"ok":false,"stack":"at pay (/srv/a.js:1:2)"}');
  expect([old.status, old.text, old.headers["x-gateway-examined"]]).toEqual([
    200,
    '{"ok":false,"stack":""}',
    undefined,
  ]);
  envelopeOf(await answer("/old", '{"ok":false}', { prefer: "error-envelope" }), 402, "payment_required");
  expect([await spent(), gateway.received.length]).toEqual([0, 3]);
  for (const body of ["throws", '{"status":200}', `{"status":409,"x":"${"x".repeat(MB / 4)}"}`])
    expect((await answer("/", body)).text === body).toBe(true);
  await eventually(() => gateway.logs("detect_error_failed").length).toBe(1);
  expect(gateway.logs("request_failed").map(({ status, origin_status }) => `${status} ${origin_status}`)).toEqual([
    "409 200",
    "409 200",
    "402 200",
    "402 200",
  ]);
});

test("a JSON-RPC refusal has each call's own id wherever the body had got to, and a stream's 200 vouches for no token", async () => {
  const gateway = await startGateway(
    {
      protocol: "jsonrpc",
      auth: KEYS,
      maxBody: "100KB",
      authFailureLimit: { limit: 3, window: "1h" },
      routes: [{ path: "/grpc", protocol: "connect" }, { path: "/*" }],
    },
    { origin: (_, response) => response.writeHead(502).end("<html><h1>Bad Gateway</h1></html>") },
  );
  const { headers } = await gateway.issue();
  const idsIn = async (init) => {
    const { status, text } = await gateway.send("/", { headers, ...init });
    return [status, ...Array.from(text.matchAll(/"id":([^,]*)/g), ([, id]) => id)];
  };
  const call = (id, size = 0) => `{"id":${id},"params":"${"x".repeat(size)}"}`;
  expect(
    await idsIn({ headers: {}, body: `[${call(0)},{"method":"notice"},${call("12345678901234567890")}]` }),
  ).toEqual([401, "0", "12345678901234567890"]);
  expect(await idsIn({ body: `[${call(1, 40_000)},${call('"b"', 40_000)},${call(3)}]` })).toEqual([502, "1", '"b"']);
  expect(await idsIn({ body: call(4, 200_000) })).toEqual([413, "4"]);
  expect(await idsIn({ chunks: [call(5, 200_000)] })).toEqual([413, "5"]);
  expect(await idsIn({ body: "nonsense" })).toEqual([502, "null"]);

  const guess = {
    body: "x",
    headers: { authorization: `Bearer sk_${"0".repeat(32)}`, "content-type": "application/grpc-web+proto" },
  };
  const statuses = [];
  for (let attempt = 0; attempt < 3; attempt++)
    statuses.push((await gateway.send("/grpc", guess)).headers["grpc-status"]);
  expect(statuses.at(0) + statuses.at(-1)).toBe("168");
});
