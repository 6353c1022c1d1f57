import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { KEYS, startGateway } from "../support/gateway.js";
import { envelopeOf, MB, pathsOf } from "../support/http.js";

const id = (name, more) => ({ name, in: "path", required: true, schema: { type: "integer" }, ...more });
const order = { schema: { type: "object", required: ["qty"], properties: { qty: { type: "integer" } } } };
const openapi = {
  openapi: "3.1.0",
  servers: [{ url: "https://api.example/{version}", variables: { version: { default: "v1", enum: ["v1", "v2"] } } }],
  security: [{ oauth: ["read"] }, { oauth: ["admin"] }],
  paths: {
    "/orders/{id}": {
      parameters: [id("id")],
      get: {},
      put: { requestBody: { required: true, content: { "application/json": order } } },
    },
    "/orders/{id}.json": { get: { parameters: [id("id")] } },
    "/orders/search": { get: {} },
    "/tiles/{at}": { get: { parameters: [id("at", { style: "matrix" })] } },
    "/status": { get: { security: [] } },
    "/feed": { get: { security: [{}, { oauth: [] }] } },
    "/notes": {
      "x-gateway": { maxBody: 20 },
      post: { requestBody: { content: { "application/json": order, "image/*": {} } } },
    },
  },
};

async function start(config) {
  const gateway = await startGateway({ auth: KEYS, openapi, ...config });
  const { headers } = await gateway.issue({ scopes: ["admin"] });
  return { gateway, send: (path, init) => gateway.send(path, { ...init, headers: { ...headers, ...init?.headers } }) };
}

test("operations become routes under each server's base path, concrete ones first", async () => {
  const { send } = await start();
  for (const path of ["/v1/orders/7", "/v2/orders/7.json", "/v1/orders/search", "/v1/tiles/;at=3"])
    expect((await send(path)).status, path).toBe(200);
  for (const path of ["/v1/orders/x", "/v1/orders/x.json"])
    expect(envelopeOf(await send(path), 400, "validation_error").param).toBe("id");
  envelopeOf(await send("/orders/7"), 404, "not_found");
  expect(await send("/v1/orders/7", { method: "POST" })).toMatchObject({
    status: 405,
    headers: { allow: "GET, PUT, HEAD" },
  });
});

test("bodies: required, optional, not JSON, and capped by x-gateway", async () => {
  const { send } = await start();
  envelopeOf(await send("/v1/orders/7", { method: "PUT" }), 415, "unsupported_media_type");
  envelopeOf(
    await send("/v1/orders/7", { method: "PUT", headers: { "content-type": "application/json" } }),
    400,
    "invalid_json",
  );
  expect(pathsOf(envelopeOf(await send("/v1/notes", { json: {} }), 422, "body_validation_error"))).toEqual(["qty"]);
  for (const init of [
    { method: "POST" },
    { chunks: [""] },
    { json: { qty: 1 } },
    { body: "png", headers: { "content-type": "image/png" } },
  ]) {
    expect((await send("/v1/notes", init)).status).toBe(200);
  }
  envelopeOf(
    await send("/v1/notes", { body: "a", headers: { "content-type": "text/plain" } }),
    415,
    "unsupported_media_type",
  );
  envelopeOf(await send("/v1/notes", { json: "x".repeat(20) }), 413, "request_too_large");
});

test("security makes an operation public, optional or scoped", async () => {
  const { gateway, send } = await start();
  for (const path of ["/v1/status", "/v1/feed"]) expect((await gateway.send(path)).status).toBe(200);
  await send("/v1/feed");
  expect(gateway.received.map(({ headers }) => headers["x-gateway-account"])).toEqual([undefined, undefined, "acme"]);
  envelopeOf(await gateway.send("/v1/orders/7"), 401, "missing_authorization");
  envelopeOf(await gateway.send("/v1/orders/7", await gateway.issue()), 403, "insufficient_scope");
});

test("a matching entry in routes adds its policies to the operation's checks", async () => {
  const routes = [
    { path: "/v1/status", scopes: ["ops"] },
    { path: "/v1/*", rateLimit: { limit: 77, window: "1m" } },
  ];
  const { gateway, send } = await start({ routes });
  const response = await send("/v1/orders/x");
  envelopeOf(response, 400, "validation_error");
  expect(response.headers["x-ratelimit-limit"]).toBe("77");
  envelopeOf(await gateway.send("/v1/orders/7", await gateway.issue()), 403, "insufficient_scope");
  envelopeOf(await gateway.send("/v1/status"), 401, "missing_authorization");
  expect([(await gateway.send("/v1/feed")).status, (await send("/v1/undocumented")).status]).toEqual([200, 200]);
});

const takes = (schema) => ({ requestBody: { content: { "application/json": { schema } } } });
const serve = (document) => startGateway({ auth: "none", openapi: { openapi: "3.2.0", ...document } });

test("servers as people write them give their base paths", async () => {
  const servers = [
    { url: "localhost:3000/api" },
    {
      url: "https://{region}.example/t/{tenant}",
      variables: { region: { default: "eu" }, tenant: { default: "demo" } },
    },
  ];
  const gateway = await serve({ servers, paths: { "/a": { get: {}, additionalOperations: { PURGE: {} } } } });
  for (const [path, status, method] of [
    ["/api/a", 200],
    ["/t/acme/a", 200],
    ["/t/demo/a", 200, "PURGE"],
    ["/t/a", 404],
  ])
    expect((await gateway.send(path, { method })).status, path).toBe(status);
});

test("a segment with two parameters passes if any split of it is valid", async () => {
  const parameters = [id("name", { schema: { type: "string" } }), id("ext", { schema: { enum: ["json", "tar.gz"] } })];
  const gateway = await serve({ paths: { "/{name}.{ext}": { get: { parameters } } } });
  for (const path of ["/report.v2.json", "/a.b.tar.gz", `/${"a.".repeat(50)}json`])
    expect((await gateway.send(path)).status).toBe(200);
  expect(envelopeOf(await gateway.send("/report.v2.exe"), 400, "validation_error").param).toBe("ext");
});

test("twin paths keep their checks", async () => {
  const paths = {
    "/a/{id}": { post: { ...takes({ type: "object" }), parameters: [id("id")] } },
    "/a/{n}?beta=true": { post: { ...takes({ type: "array" }), parameters: [id("n")] } },
  };
  const gateway = await serve({ paths });
  for (const [path, json, status] of [
    ["/a/1", {}, 200],
    ["/a/1", [], 422],
    ["/a/1?beta=true", [], 200],
    ["/a/1?beta=true", 1, 422],
    ["/a/x?beta=true", [], 400],
  ])
    expect((await gateway.send(path, { json })).status, path).toBe(status);
});

test("a Content-Encoding does not switch a body's check off", async () => {
  const gateway = await serve({ paths: { "/a": { post: takes({ type: "object" }) } } });
  const send = (coding, body) =>
    gateway.send("/a", { body, headers: { "content-type": "application/json", "content-encoding": coding } });
  for (const [coding, compress] of Object.entries({ gzip: gzipSync, deflate: deflateSync, br: brotliCompressSync })) {
    expect((await send(coding, compress("{}"))).status).toBe(200);
    expect(gateway.received.at(-1).body).toEqual(compress("{}"));
    envelopeOf(await send(coding, compress("[]")), 422, "body_validation_error");
    envelopeOf(await send(coding, compress(Buffer.alloc(9 * MB, " "))), 413, "request_too_large");
  }
  envelopeOf(await send("gzip", "[]"), 400, "invalid_json");
  envelopeOf(await send("made-up", "[]"), 415, "unsupported_media_type");
  expect(envelopeOf(await send("identity", '{\n "pin": hunter2}'), 400, "invalid_json").message).toBe(
    "The request body is not valid JSON: see line 2 column 9.",
  );
});
