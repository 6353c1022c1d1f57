import { createHash, randomBytes } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import zlib from "node:zlib";
import express from "express";
import { expect, test } from "vitest";
import { startGateway } from "../../support/gateway.js";
import { answerJson, auth, collect, envelopeOf, eventually, listen, MB, open, sleep } from "../../support/http.js";

const PUBLIC = { auth: "none", rateLimit: false };

test("the origin gets the client's path, query and bytes, and none of its forged headers", async () => {
  const gateway = await startGateway(
    `{ origin: { url: env.ORIGIN_URL + "/base/", headers: { "x-origin-secret": "s3cret-value" } } }`,
  );
  const forged = [
    "x-gateway-account",
    "x_gateway_account",
    "forwarded",
    "x_real_ip",
    "x-forwarded-port",
    "x-original-url",
    "x-hop",
    "te",
  ];
  const headers = {
    ...auth("token"),
    ...Object.fromEntries(forged.map((name) => [name, "forged"])),
    connection: "x-hop, x-origin-secret",
    "x-request-id": "mine",
    "x-real-ip": "203.0.113.1",
    "x-forwarded-for": "203.0.113.1",
    "cf-connecting-ip": "198.51.100.7",
    host: "api.example.com",
  };
  const body = Buffer.from([0, 255, 128, 10]);
  const response = await gateway.send("//Other.host/a%2Fb;v=1/./c/?q=a+b%20c&&q=%7E&[x]", { headers, body });
  const [got] = gateway.received;
  expect([got.url, got.body]).toEqual(["/base//Other.host/a%2Fb;v=1/c/?q=a+b%20c&&q=%7E&[x]", body]);
  expect(forged.filter((name) => name in got.headers)).toEqual([]);
  expect(got.headers).toMatchObject({
    authorization: "Bearer token",
    "content-length": "4",
    "x-real-ip": "198.51.100.7",
    host: new URL(gateway.originUrl).host,
    "x-origin-secret": "s3cret-value",
    "x-request-id": response.headers["x-request-id"],
    "x-forwarded-for": "198.51.100.7",
    "x-forwarded-host": "api.example.com",
    "x-forwarded-proto": "http",
  });
  expect(response.headers["x-request-id"]).toMatch(/^req_/);
});

test("compressed bodies, ranges, HEAD, 204 and repeated cookies cross intact", async () => {
  const text = "abcdefghij".repeat(500);
  const coded = {
    gzip: zlib.gzipSync(text, { level: 1 }),
    br: zlib.brotliCompressSync(text),
    deflate: zlib.deflateSync(text),
    zstd: zlib.zstdCompressSync(text),
  };
  const cookies = ["a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT", "b=2"];
  const app = express()
    .get("/coded/:name", ({ params }, response) =>
      response.set("content-encoding", params.name).end(coded[params.name]),
    )
    .get("/range", (_, response) => response.status(206).set("content-range", "bytes 2-4/10").end("cde"))
    .get("/empty", (_, response) => response.status(204).set("set-cookie", cookies).end())
    .get("/text", (_, response) => response.send(text));
  const gateway = await startGateway(PUBLIC, { origin: await listen(http.createServer(app)) });
  for (const [name, bytes] of Object.entries(coded)) {
    const response = await gateway.send(`/coded/${name}`, { headers: { "accept-encoding": name } });
    expect([response.headers["content-encoding"], response.bytes]).toEqual([name, bytes]);
  }
  expect(await gateway.send("/range")).toMatchObject({
    status: 206,
    text: "cde",
    headers: { "content-range": "bytes 2-4/10" },
  });
  expect(await gateway.send("/empty")).toMatchObject({ status: 204, headers: { "set-cookie": cookies } });
  const head = await gateway.send("/text", { method: "HEAD" });
  expect(head).toMatchObject({ status: 200, text: "", headers: { "content-length": "5000" } });
  expect((await gateway.send("/text", { headers: { "if-none-match": head.headers.etag } })).status).toBe(304);
});

test("bodies stream both ways, and the timeout does not cut a stream", async () => {
  const server = http.createServer((incoming, response) => {
    if (incoming.method === "POST")
      incoming.once("data", () => server.emit("uploading")).on("end", () => response.end());
    else server.emit("subscribed", response.writeHead(200, { "content-type": "text/event-stream" }));
  });
  const routes = [{ path: "/events", timeout: "1s" }, { path: "/*" }];
  const gateway = await startGateway({ ...PUBLIC, routes }, { origin: await listen(server) });
  const upload = open(gateway.url, "/", { headers: { "content-length": 4 } });
  upload.outgoing.write("ab");
  await once(server, "uploading");
  upload.outgoing.end("cd");
  expect((await upload.answer).statusCode).toBe(200);

  const download = open(gateway.url, "/events", { method: "GET" });
  download.outgoing.end();
  const [events] = await once(server, "subscribed");
  events.write("data: 1\n\n");
  const response = await download.answer;
  await once(response, "readable");
  setTimeout(() => events.end("data: 2\n\n"), 1500);
  expect((await collect(response)).text).toBe("data: 1\n\ndata: 2\n\n");
});

test("a large upload arrives byte for byte, with its length", async () => {
  const gateway = await startGateway({ ...PUBLIC, maxBody: "8MB" });
  const body = randomBytes(8 * MB);
  await gateway.send("/", { body });
  const [{ headers, body: got }] = gateway.received;
  expect([headers["content-length"], got.equals(body)]).toEqual([String(8 * MB), true]);
});

test("a WebSocket carries messages both ways", async () => {
  const server = http.createServer().on("upgrade", ({ headers }, socket) => {
    const accept = createHash("sha1")
      .update(`${headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`)
      .digest("base64");
    socket.write(
      `HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${accept}\r\nSec-WebSocket-Protocol: chat\r\n\r\n`,
    );
    socket
      .on("error", () => {})
      .once("data", (frame) => {
        const text = frame.subarray(6).map((byte, index) => byte ^ frame[2 + (index % 4)]);
        socket.end(Buffer.concat([Buffer.from([0x81, text.length]), text.reverse()]));
      });
  });
  const gateway = await startGateway({ auth: "none" }, { origin: await listen(server) });
  const socket = new WebSocket(gateway.url.replace("http", "ws"), "chat");
  await once(socket, "open");
  socket.send("ping");
  expect([(await once(socket, "message"))[0].data, socket.protocol]).toEqual(["gnip", "chat"]);
});

test("a redirect is not followed, and one that names the origin is turned to the gateway", async () => {
  const origin = ({ headers }, response) => response.writeHead(302, { location: headers["x-to"] }).end();
  const gateway = await startGateway(`{ auth: "none", origin: { url: env.ORIGIN_URL + "/api", stripPrefix: "/v1" } }`, {
    origin,
  });
  for (const [to, location] of [
    [`${gateway.originUrl}/api/new?a=1#b`, `${gateway.url}/v1/new?a=1#b`],
    ["/api/new", "/v1/new"],
    [`${gateway.originUrl}/apiary`, `${gateway.url}/apiary`],
    ["https://other.example/api/new", "https://other.example/api/new"],
    ["next", "next"],
  ]) {
    expect((await gateway.send("/V1/old", { headers: { "x-to": to } })).headers.location).toBe(location);
  }
  expect(gateway.received.map(({ url }) => url)).toEqual(Array(5).fill("/api/old"));
});

test("a route can have a service binding as its origin", async () => {
  const API = (incoming) =>
    Response.json({ message: `No ${incoming.url}` }, { status: incoming.url.endsWith("/gone") ? 410 : 200 });
  const config = `{ auth: "none", routes: [{ path: "/svc/*", origin: { url: "https://svc", service: env.API } }] }`;
  const gateway = await startGateway(config, { runtime: { serviceBindings: { API } } });
  expect((await gateway.send("/svc/a?b")).json).toEqual({ message: "No https://svc/svc/a?b" });
  envelopeOf(await gateway.send("/svc/gone"), 410, "gone");
});

test("a silent origin gives 504 and a broken one 502", async () => {
  let hungUp = false;
  const origin = ({ url }, response) =>
    url === "/reset"
      ? response.destroy()
      : response.on("close", () => {
          hungUp = true;
        });
  const gateway = await startGateway(
    { ...PUBLIC, routes: [{ path: "/silent", timeout: "1s" }, { path: "/*" }] },
    { origin },
  );
  envelopeOf(await gateway.send("/silent"), 504, "external_timeout");
  await eventually(() => hungUp).toBe(true);
  envelopeOf(await gateway.send("/reset"), 502, "bad_gateway");
});

test("an origin's early refusal reaches a client that is still sending", async () => {
  const server = http.createServer((incoming, response) => {
    if (incoming.url === "/reset") incoming.socket.destroy();
    else answerJson(response, 403, { message: "No uploads today" });
  });
  const gateway = await startGateway({ ...PUBLIC, maxBody: "30MB" }, { origin: await listen(server) });
  for (const [path, status, code] of [
    ["/", 403, "forbidden"],
    ["/reset", 502, "bad_gateway"],
  ]) {
    const { outgoing, answer } = open(gateway.url, path, { headers: { "content-length": 20 * MB } });
    await once(outgoing.end(Buffer.alloc(20 * MB)), "finish");
    envelopeOf(await collect(await answer), status, code);
  }
});

test("an error body is read through any coding, and within its bounds", async () => {
  const words = JSON.stringify({ message: "Ce siège est pris" });
  const bodies = {
    gzip: ["gzip", zlib.gzipSync(words)],
    br: ["br", zlib.brotliCompressSync(words)],
    deflate: ["deflate", zlib.deflateSync(words)],
    raw: ["deflate", zlib.deflateRawSync(words)],
    bomb: ["deflate", zlib.deflateSync(Buffer.alloc(200 * MB, "{"))],
    broken: ["gzip", "plain"],
    zstd: ["zstd", zlib.zstdCompressSync(words)],
  };
  const origin = ({ url }, response) => {
    const [coding, bytes] = bodies[url.slice(1)] ?? [];
    if (coding) response.writeHead(409, { "content-encoding": coding }).end(bytes);
    else response.writeHead(409).write("Half a sente");
  };
  const gateway = await startGateway(PUBLIC, { origin });
  const messageFor = async (name) => envelopeOf(await gateway.send(`/${name}`), 409, "conflict").message;
  for (const name of ["gzip", "br", "deflate", "raw"]) expect(await messageFor(name)).toBe("Ce siège est pris");
  for (const name of ["bomb", "broken", "zstd", "endless"])
    expect(await messageFor(name)).toBe("The request conflicts with the current state.");
});

test("rewriteErrors: false leaves an origin's error alone, and still logs it", async () => {
  const origin = (_, response) => answerJson(response, 400, { error: "invalid_grant" });
  const gateway = await startGateway({ ...PUBLIC, rewriteErrors: false }, { origin });
  const { text, headers } = await gateway.send("/token");
  expect(text).toBe('{"error":"invalid_grant"}');
  await eventually(() => gateway.logs("request_failed")).toMatchObject([
    { request_id: headers["x-request-id"], status: 400 },
  ]);
});

test("an error gets one log line, and no secret reaches it or the response", async () => {
  const origin = ({ headers }, response) => {
    const message = `Key ${headers.authorization.slice(7)} with ${headers["x-secret"]} is unknown to ${headers.host}`;
    answerJson(response, Number(headers["x-status"]), { message }, { "x-echo": headers["x-secret"] });
  };
  const gateway = await startGateway(
    `{ origin: { url: env.ORIGIN_URL, headers: { "x-secret": "open/sesame" } }, routes: [{ path: "/a/:id" }] }`,
    { origin },
  );
  const send = (status) =>
    gateway.send("/a/1?api_key=in-the-query", {
      headers: { ...auth("plain-word-key"), "x-status": status, "x-request-id": "theirs" },
    });
  const [refused, failed] = [await send(403), await send(500)];
  expect(envelopeOf(refused, 403, "forbidden").message).toBe("Key [redacted] with [redacted] is unknown to [redacted]");
  const { request_id } = envelopeOf(failed, 500, "internal_error");
  await eventually(() => gateway.lines.length).toBe(2);
  expect(gateway.logs("request_failed").find(({ status }) => status === 500)).toMatchObject({
    request_id,
    route: "/a/:id",
    code: "internal_error",
    client_request_id: "theirs",
    duration_ms: expect.any(Number),
    origin_said: expect.stringContaining("is unknown to"),
  });
  expect(JSON.stringify([gateway.lines, refused, failed])).not.toMatch(/plain-word-key|sesame|in-the-query/);
});

test("the timeout spares an upload that keeps flowing, and ends one that has stalled", async () => {
  const gateway = await startGateway({ ...PUBLIC, timeout: "1500ms" });
  const [flowing, stalled] = [1, 2].map(() => open(gateway.url, "/", { headers: { "content-length": 20 } }));
  stalled.outgoing.write("x");
  for (let sent = 0; sent < 20; sent++) await sleep(150, flowing.outgoing.write("x"));
  expect((await flowing.answer).statusCode).toBe(200);
  expect(envelopeOf(await collect(await stalled.answer), 504, "external_timeout").message).toMatch(/stopped arriving/);
});
