import { createHash, createHmac, randomBytes } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import { expect, test } from "vitest";
import { startGateway } from "../../support/gateway.js";
import { auth, envelopeOf, listen } from "../../support/http.js";

const SECRET = randomBytes(48);
const JWT = `mode: "jwt", secret: Uint8Array.fromHex("${SECRET.toString("hex")}")`;

function jwt(sub, lifetime = 600) {
  const parts = [{ alg: "HS256" }, { sub, exp: Math.floor(Date.now() / 1000) + lifetime }];
  const text = parts.map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".");
  return `${text}.${createHmac("sha256", SECRET).update(text).digest("base64url")}`;
}

test("a cookie that is stale or forged neither hides a good credential nor rides along with one", async () => {
  const gateway = await startGateway(`{ cors: { origins: ["*"] }, routes: [
    { path: "/cookie-first", auth: { ${JWT}, from: ["cookie:sid", "bearer"] } },
    { path: "/format", auth: { mode: "format", from: "cookie:sid" }, rateLimit: { limit: 2, window: "1m" } },
    { path: "/*", auth: { ${JWT}, from: ["bearer", "query:token", "cookie:sid"] } }] }`);
  const seenFor = async (path, headers, method) => {
    const { status } = await gateway.send(path, { headers, method });
    const seen = gateway.received.splice(0)[0]?.headers;
    return seen ? [seen["x-gateway-account"], seen.cookie] : status;
  };
  const [good, stale] = [`sid=${jwt("ann")}`, `sid=${jwt("old", -600)}`];
  expect(await seenFor("/", { cookie: `${stale}; a=1; ${good}` })).toEqual(["ann", `a=1; ${good}`]);
  expect(await seenFor("/", { cookie: `sid=junk; ${good}` })).toEqual(["ann", good]);
  expect(await seenFor("/", { authorization: "Bearer", cookie: good })).toEqual(["ann", good]);
  expect(await seenFor("/cookie-first", { cookie: stale, ...auth(jwt("bob")) })).toEqual(["bob", undefined]);
  expect(await seenFor("/", { cookie: good, ...auth(jwt("old", -600)) })).toBe(401);
  envelopeOf(await gateway.send("/", { headers: { cookie: stale } }), 401, "expired_token");

  const form = { cookie: `a=1; ${good}`, origin: "https://other.test" };
  expect(await seenFor(`/?token=${jwt("eve")}`, form, "POST")).toEqual(["eve", "a=1"]);
  const link = { cookie: good, "sec-fetch-site": "cross-site", "sec-fetch-dest": "document" };
  expect([await seenFor("/", link), await seenFor("/?_method=DELETE", link)]).toEqual([["ann", good], 403]);

  const statuses = [];
  for (const cookie of [
    "sid=a; sid=real",
    "sid=real; sid=b",
    "sid=c; sid=real",
    "sid=1; sid=2; sid=3; sid=4; sid=real",
  ])
    statuses.push((await gateway.send("/format", { headers: { cookie } })).status);
  expect(statuses).toEqual([200, 200, 429, 401]);
});

test("a browser's WebSocket sends its key as a subprotocol, which the origin need not know of", async () => {
  const offered = [];
  const server = http.createServer().on("upgrade", ({ headers }, socket) => {
    const accept = createHash("sha1").update(`${headers["sec-websocket-key"]}258EAFA5-E914-47DA-95CA-C5AB0DC85B11`);
    const protocol = headers["sec-websocket-protocol"];
    const chosen = protocol ? `Sec-WebSocket-Protocol: ${protocol}\r\n` : "";
    offered.push(protocol);
    socket.on("error", () => {});
    socket.end(
      `HTTP/1.1 101 OK\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: ${accept.digest("base64")}\r\n${chosen}\r\n`,
    );
  });
  const gateway = await startGateway(
    { auth: { mode: "keys", prefix: "sk_", from: "protocol:bearer" } },
    { origin: await listen(server) },
  );
  const { key } = await gateway.issue();
  const chosen = [];
  for (const protocols of [
    ["bearer", key],
    ["chat", "bearer", key],
  ]) {
    const socket = new WebSocket(gateway.url.replace("http", "ws"), protocols);
    await once(socket, "open");
    chosen.push(socket.protocol);
  }
  expect({ chosen, offered }).toEqual({ chosen: ["bearer", "chat"], offered: [undefined, "chat"] });
});
