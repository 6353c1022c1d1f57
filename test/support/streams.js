import { open, sleep } from "./http.js";

export const CRASH = "TypeError: x is undefined at pay (/srv/app/pay.js:41:11)";
export const FILE = "/srv/app/pay.js:41:11";
export const SSE = "text/event-stream";

export const sse = (value, name) =>
  `${name ? `event: ${name}\n` : ""}data: ${typeof value === "string" ? value : JSON.stringify(value)}\n\n`;

/** A frame of Connect or gRPC-web. */
export function prefixed(flags, content) {
  const prefix = Buffer.alloc(5, flags);
  prefix.writeUInt32BE(Buffer.byteLength(content), 1);
  return Buffer.concat([prefix, Buffer.from(content)]);
}

/** An origin that sends the `chunks` that the request's body lists, and then does `ending`: "end", "destroy" or nothing. */
export async function scripted(request, response) {
  const { chunks, ending = "end", type = SSE, headers } = JSON.parse(request.body);
  request.response = response;
  response.writeHead(200, { "content-type": type, ...headers }).flushHeaders();
  for (const chunk of chunks) {
    response.write(chunk);
    await sleep(2);
  }
  response[ending]?.();
}

/** Starts a POST and collects its answer as it comes. `ended` gives whether that was whole. */
export async function follow(url, path, json, headers) {
  const { outgoing, answer } = open(url, path, { headers: { "content-type": "application/json", ...headers } });
  outgoing.end(JSON.stringify(json));
  const response = await answer;
  const chunks = [];
  response.on("data", (chunk) => chunks.push(chunk)).on("error", () => {});
  const ended = new Promise((resolve) => response.on("close", () => resolve(response.complete)));
  return {
    response,
    id: response.headers["x-request-id"],
    text: () => Buffer.concat(chunks).toString(),
    leave: () => outgoing.socket.resetAndDestroy(),
    ended: ended.finally(() => outgoing.destroy()),
  };
}
