import { randomBytes } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import { expect, onTestFinished } from "vitest";
import { tryJson } from "../../src/util/json.ts";

export { setTimeout as sleep } from "node:timers/promises";
export const MB = 1024 * 1024;
export const randomKey = () => `sk_${randomBytes(16).toString("hex")}`;
export const auth = (token) => ({ authorization: `Bearer ${token}` });

/** Starts a server on loopback for the length of the test, and returns its URL. */
export async function listen(server) {
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

export function answerJson(response, status, body, headers) {
  response.writeHead(status, { "content-type": "application/json", ...headers }).end(JSON.stringify(body));
}

/** Starts a request with its path exactly as written. The caller writes the body; `answer` is the response, unread. */
export function open(url, path, { method = "POST", headers } = {}) {
  const outgoing = http.request(url, { path, method, headers: { connection: "keep-alive", ...headers }, agent: false });
  const answer = once(outgoing, "response").then(([response]) => response);
  return { outgoing: outgoing.on("error", () => {}), answer };
}

export async function collect(response) {
  const bytes = Buffer.concat(await response.toArray());
  const text = bytes.toString();
  const json = /json/.test(response.headers["content-type"]) ? tryJson(text) : undefined;
  return { status: response.statusCode, headers: response.headers, bytes, text, json };
}

/** One request. `chunks` is a body sent without a length. */
export async function request(url, path, { method, headers, json, chunks, body = JSON.stringify(json) } = {}) {
  const { outgoing, answer } = open(url, path, {
    method: method ?? (body === undefined && !chunks ? "GET" : "POST"),
    headers: {
      ...(json !== undefined && { "content-type": "application/json" }),
      ...(body !== undefined && { "content-length": Buffer.byteLength(body) }),
      ...headers,
    },
  });
  for (const chunk of chunks ?? []) outgoing.write(chunk);
  outgoing.end(body);
  return collect(await answer).finally(() => outgoing.destroy());
}

/** Checks that a response is a whole canonical envelope, and returns its `error`. */
export function envelopeOf(response, status, code) {
  expect([response.status, response.json?.error?.code], response.text.slice(0, 300)).toEqual([status, code]);
  const { error } = response.json;
  expect(error).toMatchObject({ type: expect.any(String), message: expect.stringMatching(/\S/) });
  expect(error.request_id).toMatch(/^req_[\dA-Z]{26}$/);
  expect(error.doc_url.split("#")[1]).toBe(code);
  expect(response.headers).toMatchObject({
    "x-request-id": error.request_id,
    "x-correlation-id": error.request_id,
    "cache-control": "no-store",
  });
  return error;
}

export const pathsOf = (error) => error.details.errors.map(({ path }) => path).sort();

/** Makes `total` calls at once, and counts the answers by status. */
export async function tally(total, call) {
  const responses = await Promise.all(Array.from({ length: total }, (_, index) => call(index)));
  const groups = Object.entries(Object.groupBy(responses, ({ status }) => status));
  return Object.fromEntries(groups.map(([status, group]) => [status, group.length]));
}

/** `expect.poll` with room for a slow machine. */
export const eventually = (read, timeout = 20_000) => expect.poll(read, { timeout, interval: 50 });
