import zlib from "node:zlib";
import { expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { envelopeOf, eventually, MB } from "../../support/http.js";

/** Answers with the body that it was sent, or with what the request's `x-answer` describes. */
function echo({ url, body, headers: sent }, response) {
  const { status = 200, text = body, headers: more } = JSON.parse(sent["x-answer"] ?? "{}");
  const headers = { "content-type": "application/json", ...more };
  if (url.endsWith("?gzip"))
    return response.writeHead(200, { ...headers, "content-encoding": "gzip" }).end(zlib.gzipSync(body));
  if (url.endsWith("?broken"))
    return response.writeHead(200, { ...headers, "content-length": 999 }).write(body, () => response.destroy());
  if (sent.range)
    return response
      .writeHead(206, { ...headers, "content-range": `bytes 1-${text.length - 1}/${text.length}` })
      .end(text.slice(1));
  response.writeHead(status, headers).end(text);
}

const answering = (answer) => ({ "x-answer": JSON.stringify(answer) });
const STACK = "at run (/srv/a.js:1:2)";
const LEAKING = JSON.stringify({ errors: [{ message: "No", extensions: { stacktrace: [STACK] } }], status: 409 });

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

test("nothing that a caller sends switches examination off", async () => {
  const { answer } = await start(`[
    { path: "/graphql", protocol: "graphql" },
    { path: "/detect", detectError: ({ json }) => json.status },
    { path: "/*" },
  ]`);
  const tries = [
    ["", { "trpc-accept": "x" }],
    ["", { "trpc-accept": "application/jsonl" }],
    ["", { accept: "application/jsonl" }],
    ["", { range: "bytes=1-" }],
    [".json", {}],
  ];
  for (const path of ["/graphql", "/detect"]) {
    for (const [suffix, headers] of tries) {
      for (const body of [undefined, "{}"]) {
        const { text } = await answer(path + suffix, body, { ...headers, ...answering({ text: LEAKING }) });
        expect(text, JSON.stringify([path, suffix, headers, body])).toMatch(/^(?!.*srv).*request_id/);
      }
    }
  }
});

test("an answer is examined in any charset, with any number of errors, and with Python's NaN", async () => {
  const { answer } = await start('[{ path: "/*", protocol: "graphql" }]');
  const latin1 = Buffer.from(LEAKING.replace("No", "Déjà"), "latin1");
  for (const type of ["application/json; charset=iso-8859-1", "application/json"]) {
    const { json, text, headers } = await answer("/", latin1, answering({ headers: { "content-type": type } }));
    expect([text.includes("srv"), /8859/.test(headers["content-type"])]).toEqual([false, false]);
    expect(json.errors[0].message).toMatch(type.includes("charset") ? /^Déjà$/ : /^D/);
  }
  const many = `[${"{},".repeat(10_000)}${LEAKING}]`;
  for (const body of [many, LEAKING.replace("409", "NaN")]) expect((await answer("/", body)).text).not.toContain("srv");
});

test("no header of the origin's speaks for the gateway, at first or in a replay", async () => {
  const { answer, spent } = await start('[{ path: "/graphql", protocol: "graphql" }, { path: "/*" }]');
  for (const path of ["/graphql", "/"]) {
    for (const status of [500, 422, 422]) {
      const headers = { "x-gateway-examined": "200 protocol" };
      const key = { "idempotency-key": `${path}${status}` };
      const got = await answer(path, LEAKING, { ...key, ...answering({ status, headers }) });
      expect([got.status, got.text.includes("srv"), got.headers["x-gateway-examined"]]).toEqual([
        status,
        false,
        undefined,
      ]);
    }
  }
  expect(await spent()).toBe(0);
  const claims = { "x-gateway-account": "other", "idempotent-replay": "true" };
  const { headers } = await answer("/", "{}", answering({ headers: claims }));
  expect(Object.keys(claims).filter((name) => name in headers)).toEqual([]);
});

test("a JSON-RPC request is free only if every call in it has failed", async () => {
  const { answer, spent } = await start('[{ path: "/*", protocol: "jsonrpc" }]');
  const call = { id: 1, method: "work" };
  const notification = { method: "work" };
  const failure = { id: 1, error: { code: -32601, message: "No such method" } };
  const unparsed = { id: null, error: { code: -32700, message: "Parse error" } };
  const cases = [
    ...[false, null, 0, "", {}].map((error) => [call, { id: 1, result: "done", error }, 1]),
    [call, { ...failure, result: "done" }, 1],
    [call, { ...failure, result: null }, 0],
    [[call, call], [failure, failure], 0],
    [[call, call], [failure, { id: 1, result: null }], 1],
    [[call, notification], [failure], 1],
    [[call, notification], failure, 1],
    [[call, { ...notification, id: null }], [failure], 1],
    [[call, call], failure, 0],
    [[{ ...call, params: "x".repeat(70_000) }, notification], [failure], 1],
    [[call, notification], unparsed, 1],
    [[{ ...call, params: "x".repeat(70_000) }], unparsed, 0],
  ];
  for (const [sent, answered, cost] of cases) {
    const before = await spent();
    const text = JSON.stringify(answered);
    await answer("/", JSON.stringify(sent), answering({ text }));
    expect((await spent()) - before, `${JSON.stringify(sent).slice(0, 80)} ${text}`).toBe(cost);
  }
});
