import http from "node:http";
import { DurationSchema } from "@bufbuild/protobuf/wkt";
import { Code, ConnectError, createClient } from "@connectrpc/connect";
import { connectNodeAdapter, createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-node";
import { createTRPCClient, httpBatchStreamLink } from "@trpc/client";
import { initTRPC } from "@trpc/server";
import { createHTTPHandler } from "@trpc/server/adapters/standalone";
import { createSchema, createYoga } from "graphql-yoga";
import superjson from "superjson";
import { expect, test } from "vitest";
import { KEYS, startGateway } from "../support/gateway.js";
import { eventually, listen } from "../support/http.js";
import { CRASH, FILE } from "../support/streams.js";
import { Shop } from "./shop-service.js";

const ID = expect.stringMatching(/^req_\w{26}$/);
const failure = (call) => call.then(expect.unreachable, (error) => error);
const crash = () => Promise.reject(new Error(`No luck at ${FILE}`));

async function startPaid(protocol, handler) {
  const origin = await listen(http.createServer(handler));
  const gateway = await startGateway({ auth: KEYS, protocol, cost: 1 }, { origin });
  const { headers } = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 100 });
  const spent = async () => 100 - (await gateway.send("/_gateway/usage", { headers })).json.credits;
  return { gateway, headers, spent };
}

test("Connect's and gRPC-web's errors lose their internals and keep their other details, are logged and are free", async () => {
  const get = async () => {
    const error = new ConnectError(`No luck at ${FILE}`, Code.Aborted, { "x-shop": "7" }, [
      { desc: DurationSchema, value: { seconds: 5n } },
    ]);
    error.details.push({ type: "google.rpc.DebugInfo", value: Buffer.from("\n\x04pay()") });
    throw error;
  };
  async function* watch({ value }) {
    if (value) yield { value };
    await get();
  }
  const adapter = connectNodeAdapter({ routes: (router) => router.service(Shop, { get, watch }), compressMinBytes: 0 });
  const { gateway, headers, spent } = await startPaid("connect", adapter);
  for (const create of [createConnectTransport, createGrpcWebTransport]) {
    const shop = createClient(Shop, create({ baseUrl: gateway.url, httpVersion: "1.1" }));
    const streams = ["", "tea"].map((value) => Array.fromAsync(shop.watch({ value }, { headers })));
    for (const error of await Promise.all([shop.get({}, { headers }), ...streams].map(failure))) {
      expect([error.code, error.rawMessage, error.metadata.get("x-shop")]).toEqual([Code.Aborted, "No luck", "7"]);
      expect(error.findDetails(DurationSchema)).toMatchObject([{ seconds: 5n }]);
      expect(error.details.map(({ value }) => String(Buffer.from(value))).join()).not.toContain("pay");
    }
  }
  await eventually(() => gateway.logs("request_failed")).toHaveLength(6);
  expect(await spent()).toBe(2);
});

test("a gRPC-web error that comes in the headers is cleaned, logged and free", async () => {
  const error = {
    "content-type": "application/grpc-web+proto",
    "grpc-status": 13,
    "grpc-message": encodeURI(`No luck at ${FILE}`),
  };
  const { gateway, headers, spent } = await startPaid("connect", (_, response) => response.writeHead(200, error).end());
  const shop = createClient(Shop, createGrpcWebTransport({ baseUrl: gateway.url, httpVersion: "1.1" }));
  expect(await failure(shop.get({}, { headers }))).toMatchObject({ code: Code.Internal, rawMessage: "No luck" });
  await eventually(() => gateway.logs("request_failed")).toMatchObject([{ credits: 0 }]);
  expect(await spent()).toBe(0);
});

test.each([undefined, superjson])(
  "tRPC's streamed batch loses its stacks, with transformer %#",
  async (transformer) => {
    const { router, procedure } = initTRPC.create({ isDev: true, transformer });
    const later = procedure.query(async function* () {
      yield { error: CRASH };
      await crash();
    });
    const { gateway, headers, spent } = await startPaid(
      "trpc",
      createHTTPHandler({ router: router({ later, crash: procedure.query(crash) }) }),
    );
    const client = createTRPCClient({ links: [httpBatchStreamLink({ url: gateway.url, transformer, headers })] });
    const cleaned = { message: "No luck", data: { code: "INTERNAL_SERVER_ERROR", stack: "", request_id: ID } };
    expect(await failure(client.crash.query())).toMatchObject(cleaned);
    await eventually(spent).toBe(0);
    const values = (await client.later.query())[Symbol.asyncIterator]();
    expect((await values.next()).value).toEqual({ error: CRASH });
    expect(await failure(values.next())).toMatchObject(cleaned);
    await eventually(spent).toBe(1);
  },
);

test.each(["multipart/mixed", "text/event-stream"])("asking Yoga for %s gets no stack trace", async (accept) => {
  const schema = createSchema({ typeDefs: "type Query { crash: Int }", resolvers: { Query: { crash } } });
  const yoga = createYoga({ schema, maskedErrors: { isDev: true }, logging: false });
  const { gateway, headers, spent } = await startPaid("graphql", yoga);
  const answer = await gateway.send("/graphql", { json: { query: "{ crash }" }, headers: { ...headers, accept } });
  expect(answer.headers["content-type"]).toContain(accept);
  expect(answer.text).toContain(`"request_id":"${answer.headers["x-request-id"]}"`);
  expect([/\/srv|node_modules/.test(answer.text), await spent()]).toEqual([false, 0]);
});
