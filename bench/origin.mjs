// The origin, in a process of its own. The small answers come from a raw socket, so that it is never what is measured.
import { once } from "node:events";
import http from "node:http";
import net from "node:net";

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

const megabyte = Buffer.alloc(1024 * 1024);
const bulk = http.createServer(async (request, response) => {
  await once(request.resume(), "end").catch(() => {});
  for (let left = Number(request.url.slice(1)); left > 0; left--)
    if (!response.write(megabyte)) await once(response, "drain");
  response.end();
});

await Promise.all([fast, bulk].map((server) => once(server.listen(0, "127.0.0.1"), "listening")));
process.send({ fast: `http://127.0.0.1:${fast.address().port}`, bulk: `http://127.0.0.1:${bulk.address().port}` });
process.on("disconnect", () => process.exit());
