import http from "node:http";
import { Code, createClient } from "@connectrpc/connect";
import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-web";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { createTRPCClient, httpBatchLink, httpBatchStreamLink, httpLink } from "@trpc/client";
import { initTRPC } from "@trpc/server";
import { createHTTPHandler } from "@trpc/server/adapters/standalone";
import { request as graphqlRequest } from "graphql-request";
import { createSchema, createYoga } from "graphql-yoga";
import jayson from "jayson/lib/client/browser/index.js";
import * as oauth from "openid-client";
import superjson from "superjson";
import { expect, test } from "vitest";
import { startGateway } from "../support/gateway.js";
import { listen } from "../support/http.js";
import { Shop } from "./shop-service.js";

const ID = expect.stringMatching(/^req_\w{26}$/);
const PROTOCOLS = ["graphql", "jsonrpc", "trpc", "connect", "oauth"];
const routes = PROTOCOLS.map((protocol) => ({ path: `/${protocol}/*`, protocol }));
const failure = (call) => call.then(expect.unreachable, (error) => error);

test("each protocol's own client reads the gateway's 429, and finds its request id", async () => {
  const { url, send } = await startGateway({ auth: "none", rateLimit: { limit: 1, window: "1h" }, routes });
  await send("/oauth");
  const facts = { code: "rate_limit_exceeded", request_id: ID, retry_after: expect.any(Number) };

  expect((await failure(graphqlRequest(`${url}/graphql`, "{ a }"))).response).toMatchObject({
    status: 429,
    errors: [{ extensions: facts }],
  });

  const post = (body, done) => send("/jsonrpc", { body }).then(({ text }) => done(null, text));
  const rpc = jayson(post, { generator: () => 0 });
  const answer = await new Promise((resolve) => rpc.request("add", [1], (_, response) => resolve(response)));
  expect(answer).toMatchObject({ id: 0, error: { code: 429, data: facts } });
  const mcp = new Client({ name: "test", version: "1" });
  expect(await failure(mcp.connect(new StreamableHTTPClientTransport(new URL(`${url}/jsonrpc`))))).toMatchObject({
    code: 429,
    message: expect.stringMatching(/"id":0,.*"code":"rate_limit_exceeded","request_id":"req_/),
  });

  for (const link of [httpLink, httpBatchLink, httpBatchStreamLink]) {
    for (const transformer of [undefined, superjson]) {
      const { a, b } = createTRPCClient({ links: [link({ url: `${url}/trpc`, transformer })] });
      expect(await Promise.all([a.query(), b.query()].map(failure))).toMatchObject(
        Array(2).fill({ message: "Too many requests.", data: { code: "TOO_MANY_REQUESTS", request_id: ID } }),
      );
    }
  }

  for (const transport of [createConnectTransport, createGrpcWebTransport]) {
    const shop = createClient(Shop, transport({ baseUrl: `${url}/connect` }));
    for (const { code, rawMessage, metadata } of await Promise.all(
      [shop.get({}), Array.fromAsync(shop.watch({}))].map(failure),
    ))
      expect([code, rawMessage, metadata.get("x-request-id")]).toEqual([
        Code.ResourceExhausted,
        "Too many requests.",
        ID,
      ]);
  }

  const server = new oauth.Configuration({ issuer: url, token_endpoint: `${url}/oauth/token` }, "app", "secret");
  oauth.allowInsecureRequests(server);
  expect(await failure(oauth.clientCredentialsGrant(server))).toMatchObject({
    status: 429,
    error: "rate_limit_exceeded",
    cause: { request_id: ID },
  });
});

test("the errors in a real server's 200 or 207 reach its client without internals, and with the request id", async () => {
  const crash = () => undefined.name;
  const schema = createSchema({
    typeDefs: "type Query { ok: Int, crash: Int }",
    resolvers: { Query: { ok: () => 1, crash } },
  });
  const yoga = createYoga({ schema, maskedErrors: { isDev: true }, logging: false });
  const { router, procedure } = initTRPC.create({ isDev: true, transformer: superjson });
  const trpc = createHTTPHandler({
    basePath: "/trpc/",
    router: router({ ok: procedure.query(() => new Date(0)), crash: procedure.query(crash) }),
  });
  const origin = await listen(
    http.createServer((request, response) => (request.url === "/graphql" ? yoga : trpc)(request, response)),
  );
  const { url } = await startGateway({ auth: "none", routes }, { origin });

  const { response } = await failure(graphqlRequest(`${url}/graphql`, "{ ok crash }"));
  expect(response).toMatchObject({ data: { ok: 1 }, errors: [{ path: ["crash"], extensions: { request_id: ID } }] });
  const client = createTRPCClient({ links: [httpBatchLink({ url: `${url}/trpc`, transformer: superjson })] });
  const [ok, { message, data }] = await Promise.all([client.ok.query(), failure(client.crash.query())]);
  expect([ok, message, data]).toMatchObject([
    new Date(0),
    "Something went wrong on our side.",
    { code: "INTERNAL_SERVER_ERROR", request_id: ID },
  ]);
  expect(JSON.stringify([response.errors, data])).not.toMatch(/Cannot read|node_modules|\.js/);
});
