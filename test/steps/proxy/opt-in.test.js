import zlib from "node:zlib";
import { expect, test } from "vitest";
import { startGateway } from "../../support/gateway.js";
import { answerJson, auth, envelopeOf, eventually } from "../../support/http.js";

const OPT_IN = { auth: "none", rewriteErrors: "opt-in", maxBody: "4MB" };
const PREFER = { prefer: "error-envelope" };
const TRACE = "Error: boom\n    at pay (/srv/shop/pay.js:41:11)";
const ROWS = Array.from({ length: 20_000 }, (_, row) => `row ${row} has no name`);

/** Answers with the status in the path, and with the body and the `Content-*` headers that it was sent. */
function echo({ url, headers, body }, response) {
  const own = Object.entries(headers).filter(([name]) => name.startsWith("content-"));
  response.writeHead(Number(url.slice(1, 4)), Object.fromEntries(own)).end(body);
}

async function start(config, origin = echo) {
  const gateway = await startGateway({ ...OPT_IN, ...config }, { origin });
  const fail = (status, body, headers) =>
    gateway.send(`/${status}`, { body, headers: { "content-type": "text/plain", ...headers } });
  return { gateway, fail };
}

test("an error with no internals keeps its status, bytes and type, and gains an id and Vary", async () => {
  const { gateway, fail } = await start();
  const bodies = [
    '{ "error": "authorization_pending",  "id": 12345678901234567890, "e": "\\u00e9" }',
    '{"mfa_token":"eyJhbGciOiJub25lIn0.eyJhIjoxfQ.c2ln","uri":"https://a.example/?token=abc123"}',
    '{"password":["is too short"],"errors":{"secret":"can\'t be blank","api_key":"too_short"},"stack":null}',
    '{"details":[{"type":"a.B","debug":{"field":"x y"},"value":"CAU"}]}',
    JSON.stringify({ errors: ROWS }),
    "<Error><Code>NoSuchKey</Code><Key>a &amp; b</Key></Error>",
    "Upload-Offset conflict\n",
    "",
    Buffer.from([0, 8, 200, 255, 1]),
    Buffer.from("\ufeffD\u00e9j\u00e0 pris", "utf16le"),
  ];
  for (const body of bodies) {
    const { status, bytes, headers } = await fail(400, body, { "user-agent": "old/1" });
    expect([status, bytes.equals(Buffer.from(body)), headers["content-length"]], String(body).slice(0, 60)).toEqual([
      400,
      true,
      `${Buffer.byteLength(body)}`,
    ]);
    expect(headers).toMatchObject({
      "content-type": "text/plain",
      vary: "Prefer",
      "x-request-id": expect.stringMatching(/^req_/),
    });
  }
  await eventually(() => gateway.logs("request_failed")).toMatchObject(
    bodies.map(() => ({ envelope: false, user_agent: "old/1" })),
  );
});

test("JSON and XML lose their internals and keep their shape", async () => {
  const { fail } = await start();
  for (const [sent, seen] of [
    [
      `{"code": 12345678901234567890, "data": {"stack": ${JSON.stringify(TRACE)}}}`,
      '{"code": 12345678901234567890, "data": {"stack": ""}}',
    ],
    [
      '[{"message":"postgres://a:b@db/app","trace":["main"],"table":"users","n":1}]',
      '[{"message":"","trace":[],"table":"","n":1}]',
    ],
    ['{"db_password":"hunter2","token":"t0"}', '{"db_password":"","token":""}'],
    [`{"message":"${"fine ".repeat(900)}at /srv/a.js:1:2"}`, '{"message":""}'],
    [
      '<Error file="/srv/a.js"><Code>X</Code><Stack><At>main</At></Stack><Why><![CDATA[SELECT a FROM b]]></Why></Error>',
      '<Error file=""><Code>X</Code><Stack><At></At></Stack><Why><![CDATA[]]></Why></Error>',
    ],
  ])
    expect(await fail(500, sent)).toMatchObject({ status: 500, text: seen });
  const long = { stack: TRACE, errors: ROWS, last: TRACE, code: 7 };
  expect(JSON.parse((await fail(500, JSON.stringify(long))).text)).toEqual({ ...long, stack: "", last: "" });
  expect((await fail(500, JSON.stringify({ trace: ROWS, code: 7 }))).text).toBe('{"trace":[],"code":7}');
});

test("what cannot keep its shape safely gets an envelope", async () => {
  const { fail } = await start();
  const page = '<!doctype html><script src="/static/app.js"></script><h1>That link has expired</h1>';
  const html = { "content-type": "text/html", accept: "text/html,*/*" };
  expect((await fail(410, page, html)).text).toBe(page);
  for (const [body, headers] of [
    [page, { "content-type": "text/html" }],
    [`${page}<hr>nginx/1.22.1`, html],
    [TRACE],
    [`{"cut": "${TRACE}`],
    [Buffer.from(`\0\x01${TRACE}`)],
    [JSON.stringify({ trace: Array(10).fill(ROWS).flat().slice(0, 150_000) })],
    ["{}", { "content-encoding": "zstd" }],
    ["{}", { "content-encoding": "gzip" }],
  ])
    envelopeOf(await fail(410, body, headers), 410, "gone");
});

test("a compressed error is examined, and stays compressed if it is clean", async () => {
  const { gateway, fail } = await start();
  for (const [coding, pack, unpack] of [
    ["gzip", zlib.gzipSync, zlib.gunzipSync],
    ["br", zlib.brotliCompressSync, zlib.brotliDecompressSync],
    ["deflate", zlib.deflateSync, zlib.inflateSync],
  ]) {
    const send = (value) =>
      fail(409, pack(JSON.stringify(value)), { "content-encoding": coding, "accept-encoding": `zstd, ${coding}` });
    for (const value of [{ error: "conflict" }, { errors: ROWS }])
      expect(JSON.parse(unpack((await send(value)).bytes))).toEqual(value);
    expect((await send({ error: "conflict", stack: TRACE })).text).toBe('{"error":"conflict","stack":""}');
    expect(gateway.received.at(-1).headers["accept-encoding"]).toBe(coding);
  }
});

test("headers stay but for debug ones, a credential's echo is masked, and the origin's address is the gateway's", async () => {
  const origin = ({ headers }, response) =>
    answerJson(
      response,
      401,
      { token: headers.authorization.slice(7), next: `http://${headers.host}/login` },
      {
        "cache-control": "max-age=5",
        "x-error-code": "E7",
        "x-debug-token": "1",
        "x-powered-by": "Express",
        "request-id": "theirs-1",
      },
    );
  const { gateway } = await start({}, origin);
  const { json, headers } = await gateway.send("/", { headers: auth("plain-word-key") });
  expect(json).toEqual({ token: "[redacted]", next: `${gateway.url}/login` });
  expect(
    ["cache-control", "x-error-code", "x-debug-token", "x-powered-by", "www-authenticate"].map((name) => headers[name]),
  ).toEqual(["max-age=5", "E7", undefined, undefined, undefined]);
  await eventually(() => gateway.logs("request_failed")).toMatchObject([{ origin_request_id: "theirs-1" }]);
});

test("a caller that asks gets the envelope, on a replay too, and the origin never sees the preference", async () => {
  const { gateway, fail } = await start({ auth: { mode: "format" }, idempotency: "optional" });
  const send = (headers) => fail(409, '{"error":"taken"}', { ...auth("a"), "idempotency-key": "k", ...headers });
  const first = await send({ prefer: 'Error-Envelope; v=1, note="a, error-envelope"' });
  envelopeOf(first, 409, "conflict");
  expect(first.headers).toMatchObject({ "preference-applied": "error-envelope", vary: "Prefer" });
  expect(await send({ prefer: 'note="a, error-envelope"' })).toMatchObject({
    text: '{"error":"taken"}',
    headers: { "idempotent-replay": "true" },
  });
  envelopeOf(await send(PREFER), 409, "conflict");
  expect(gateway.received.map(({ headers }) => headers.prefer)).toEqual(['note="a, error-envelope"']);
});

test("an envelope repeats neither the request's body nor its password", async () => {
  const origin = ({ body }, response) =>
    answerJson(response, 409, { message: "hunter2hunter2 is taken", yours: JSON.parse(body), id: 7 });
  const { gateway } = await start({ rewriteErrors: true }, origin);
  const error = envelopeOf(
    await gateway.send("/", { json: { card: 4111, password: "hunter2hunter2" } }),
    409,
    "conflict",
  );
  expect([error.message, error.details]).toEqual(["[redacted] is taken", { id: 7 }]);
});

test("a dialect function shapes the gateway's errors, and canonical stands in when it is asked for or the function fails", async () => {
  const dialect = `(error) => ({
    401: () => ({ error: error.code, id: error.requestId }),
    404: () => "no: " + error.message,
    405: async () => new Response("<Code>" + error.status + "</Code>", { status: 200, headers: { "content-type": "text/xml" } }),
    409: () => undefined,
  })[error.status]()`;
  const gateway = await startGateway(
    `{ maxBody: 1, errors: { dialect: ${dialect} }, routes: [{ path: "/409", methods: ["POST"] }] }`,
    { origin: echo },
  );
  const missing = await gateway.send("/409", { method: "POST" });
  expect(missing).toMatchObject({
    status: 401,
    json: { error: "missing_authorization", id: missing.headers["x-request-id"] },
    headers: { vary: "Prefer" },
  });
  expect(await gateway.send("/x")).toMatchObject({ status: 404, text: "no: Nothing was found at this address." });
  expect(await gateway.send("/409")).toMatchObject({
    status: 405,
    text: "<Code>405</Code>",
    headers: { "content-type": "text/xml", allow: "POST" },
  });
  envelopeOf(await gateway.send("/x", { headers: PREFER }), 404, "not_found");
  envelopeOf(await gateway.send("/409", { body: "xx", headers: auth("a") }), 413, "request_too_large");
  envelopeOf(await gateway.send("/409", { body: "x", headers: auth("a") }), 409, "conflict");
  await eventually(() => gateway.logs("dialect_failed").length).toBe(2);
});
