// The origin, in a process of its own. The small answers come from a raw socket, so that it is never what is measured.
import { once } from "node:events";
import http from "node:http";
import net from "node:net";
import { setTimeout as sleep } from "node:timers/promises";

function canned(status, value) {
  const body = JSON.stringify(value);
  return Buffer.from(
    `HTTP/1.1 ${status}\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
  );
}

const OK = canned("200 OK", { id: 1, name: "Teapot", price: 1999 });
const INVALID = canned("422 Unprocessable Entity", {
  detail: Array.from({ length: 10 }, (_, index) => ({
    type: "string_too_short",
    loc: ["body", "items", index, "name"],
    msg: `String should have at least ${index + 2} characters`,
    input: "x",
  })),
});

const DATA = canned("200 OK", {
  data: { items: Array.from({ length: 50 }, (_, id) => ({ id, name: "Teapot", price: 1999 })) },
});
const answerTo = (request) => {
  if (request.includes("/invalid ")) return INVALID;
  return request.includes("/data ") ? DATA : OK;
};

const fast = net.createServer({ noDelay: true }, (socket) => {
  socket.on("error", () => {}).on("data", (request) => socket.write(answerTo(request)));
});

const MB = 1024 * 1024;
const MEGABYTES = {
  "": Buffer.alloc(MB),
  events: Buffer.alloc(MB, `data: ${"x".repeat(248)}\n\n`),
  endless: Buffer.alloc(MB, "data: "),
};
const bulk = http.createServer(async (request, response) => {
  await once(request.resume(), "end").catch(() => {});
  const [size, kind = ""] = request.url.slice(1).split("?");
  if (kind) response.setHeader("content-type", "text/event-stream");
  for (let left = Number(size); left > 0; left--) if (!response.write(MEGABYTES[kind])) await once(response, "drain");
  response.end();
});

const delta = (content) =>
  `data: ${JSON.stringify({ id: "chatcmpl-1", choices: [{ index: 0, delta: { content } }] })}\n\n`;
const EVENT = delta("x".repeat(150 - delta("").length));
const events = http.createServer(async (request, response) => {
  response.writeHead(200, { "content-type": "text/event-stream" });
  const [count, isPaced] = request.url.slice(1).split("?");
  for (let left = Number(count); left > 0; left--) {
    if (!response.write(EVENT)) await once(response, "drain");
    if (isPaced) await sleep(2);
  }
  response.end('data: {"usage":{"total_tokens":0}}\n\n');
});

const servers = Object.entries({ fast, bulk, events });
await Promise.all(servers.map(([, server]) => once(server.listen(0, "127.0.0.1"), "listening")));
process.send(Object.fromEntries(servers.map(([name, server]) => [name, `http://127.0.0.1:${server.address().port}`])));
process.on("disconnect", () => process.exit());
