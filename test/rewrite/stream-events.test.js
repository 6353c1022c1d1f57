import { expect, test } from "vitest";
import { errorIn, isControl } from "../../src/rewrite/streams/classify.ts";
import { CRASH, FILE } from "../support/streams.js";

const CLEANING = { privacy: { secrets: [] }, requestId: "ID", standIn: "Failed." };
const eventOf = (value, more) => ({ format: "event", text: JSON.stringify(value), ...more });
const LINE = { format: "line" };
const shape = (message, data) => ({ message, code: -32603, data });

test.each([
  [undefined, { error: CRASH }, { error: "Failed." }],
  [undefined, { type: "error", errorText: `No luck at ${FILE}` }, { type: "error", errorText: "No luck" }],
  [undefined, { type: "RUN_ERROR", message: "Try later" }, { type: "RUN_ERROR", message: "Try later" }],
  [
    undefined,
    { type: "response.failed", response: { error: { message: CRASH } } },
    { type: "response.failed", response: { error: { message: "Failed." } } },
  ],
  [
    "graphql",
    { payload: { data: { a: CRASH }, errors: [{ message: CRASH }] } },
    { payload: { data: { a: CRASH }, errors: [{ message: "Failed.", extensions: { request_id: "ID" } }] } },
  ],
  [
    "jsonrpc",
    { result: { isError: true, content: [{ text: "No such city. Try Paris." }, { text: CRASH }, { data: "AAAA" }] } },
    {
      result: {
        isError: true,
        content: [{ text: "No such city. Try Paris." }, { text: "Failed." }, { data: "AAAA" }],
        _meta: { request_id: "ID" },
      },
    },
  ],
  [
    "jsonrpc",
    {
      result: {
        isError: true,
        content: [{ text: '{"retry":true,"stack":"at a"}' }],
        structuredContent: { why: CRASH },
      },
    },
    {
      result: {
        isError: true,
        content: [{ text: '{"retry":true,"stack":""}' }],
        structuredContent: { why: "" },
        _meta: { request_id: "ID" },
      },
    },
  ],
  ["trpc", [4, 2, shape(CRASH, {})], [4, 2, shape("Failed.", { request_id: "ID" })]],
  [
    "trpc",
    { json: [1, 0, [[{ error: shape(CRASH, {}) }]]] },
    { json: [1, 0, [[{ error: shape("Failed.", { request_id: "ID" }) }]]] },
  ],
  ["trpc", [{ error: shape(CRASH, {}) }], [{ error: shape("Failed.", { request_id: "ID" }) }]],
])("under %s, %j is an error that keeps its shape", (protocol, sent, expected) => {
  expect(JSON.parse(errorIn(eventOf(sent, LINE), protocol).clean(CLEANING))).toEqual(expected);
});

test.each([
  [undefined, eventOf({ error: null, text: CRASH })],
  [undefined, eventOf({ delta: { type: "error", error: CRASH } })],
  [undefined, eventOf({ type: "errors.listed" })],
  [undefined, eventOf({ n: 1, error: [] })],
  [undefined, { format: "event", text: `NaN error" ${'\\"'.repeat(200_000)}` }],
  ["graphql", eventOf({ data: { errors: [CRASH] }, error: CRASH })],
  ["jsonrpc", eventOf({ result: { isError: false, inner: { isError: true } } })],
  ["trpc", eventOf({ error: shape(CRASH) })],
  ["trpc", eventOf([3, 0, [[{ error: CRASH }]]], LINE)],
])("under %s, event %# is a result", (protocol, event) => {
  expect([errorIn(event, protocol), isControl(event, { protocol, isMcp: protocol === "jsonrpc" })]).toEqual([
    undefined,
    false,
  ]);
});

test.each([
  [undefined, { format: "event", text: "[DONE]" }],
  [undefined, eventOf({ type: "ping" })],
  ["graphql", { format: "event", name: "complete", text: "" }],
  ["graphql", eventOf({ hasNext: false })],
  ["jsonrpc", eventOf({ method: "notifications/progress", params: {}, jsonrpc: "2.0" })],
  ["jsonrpc", eventOf({ jsonrpc: "2.0", id: 0, method: "elicitation/create" })],
  ["trpc", eventOf({ 0: [[0], [null, 0, 0]] }, LINE)],
  ["connect", { format: "trailers", text: "grpc-status: 0\r\n" }],
])("under %s, %j is neither an error nor a result", (protocol, event) => {
  expect([errorIn(event, protocol), isControl(event, { protocol, isMcp: protocol === "jsonrpc" })]).toEqual([
    undefined,
    true,
  ]);
});

test("a failed tool's links lose their internals too", () => {
  const content = [
    { type: "resource_link", uri: "postgres://shop:hunter2@db/shop", resource: { text: CRASH, blob: "AA" } },
  ];
  const cleaned = errorIn(eventOf({ result: { isError: true, content } }), "jsonrpc").clean(CLEANING);
  expect(JSON.parse(cleaned).result.content).toEqual([
    { type: "resource_link", uri: "Failed.", resource: { text: "Failed.", blob: "AA" } },
  ]);
});
