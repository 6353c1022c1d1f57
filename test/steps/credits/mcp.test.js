import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { KEYS, startGateway } from "../../support/gateway.js";
import { answerJson } from "../../support/http.js";
import { CRASH, SSE, sse } from "../../support/streams.js";

const call = (method, id = 1) => ({ jsonrpc: "2.0", id, method });
const JSON_TYPE = { "content-type": "application/json" };

test("under mcp, only what certainly asks for no work passes without credits", async () => {
  const gateway = await startGateway({ auth: KEYS, protocol: "mcp", cost: 5 });
  const key = await gateway.issue();
  const statusOf = async ({ headers, ...init }) =>
    (await gateway.send("/mcp", { ...init, headers: { ...JSON_TYPE, ...key.headers, ...headers } })).status;
  const ping = JSON.stringify(call("ping"));
  for (const init of [
    { method: "GET" },
    { method: "DELETE" },
    { chunks: [ping] },
    { json: [call("initialize"), call("resources/templates/list"), { method: "notifications/cancelled" }] },
    { json: { id: 1, result: { method: "tools/call" } } },
    { body: ping, headers: { "content-type": "application/json; charset=UTF-8" } },
  ])
    expect(await statusOf(init), JSON.stringify(init)).toBe(200);
  for (const init of [
    { json: call("tools/call") },
    { json: [call("ping"), call("tools/call")] },
    { json: [[call("tools/call")]] },
    { json: { ...call("tools/call"), result: 1 } },
    { json: { ...call("ping"), Method: "tools/call" } },
    { body: '{"\\u006dethod":"tools/call","method":"ping"}' },
    { body: `${ping}\n${JSON.stringify(call("tools/call"))}` },
    { json: { ...call("ping"), padding: "x".repeat(70_000) } },
    { body: gzipSync(ping), headers: { "content-encoding": "gzip" } },
    { body: ping, headers: { "content-type": "application/json; charset=utf-7" } },
    { method: "DELETE", json: call("tools/call") },
    { method: "GET", headers: { "x-http-method-override": "POST" } },
  ])
    expect(await statusOf(init), JSON.stringify(init).slice(0, 200)).toBe(402);
});

test("a failed tool is free in JSON and in a stream, unless its batch ran something unanswered", async () => {
  const failed = { id: 1, result: { isError: true, content: [{ type: "text", text: CRASH }] } };
  const origin = ({ url }, response) =>
    url === "/json"
      ? answerJson(response, 200, failed)
      : response.writeHead(200, { "content-type": SSE }).end(sse(failed));
  const gateway = await startGateway({ auth: KEYS, protocol: "mcp", cost: 5 }, { origin });
  const key = await gateway.issue();
  await gateway.admin("POST", "/accounts/acme/credits", { amount: 100 });
  const balances = [];
  for (const path of ["/json", "/stream"]) {
    for (const json of [call("tools/call"), [call("tools/call"), { method: "tools/call" }]]) {
      expect((await gateway.send(path, { ...key, json })).text).not.toContain("/srv");
      balances.push((await gateway.send("/_gateway/usage", key)).json.credits);
    }
  }
  expect(balances).toEqual([100, 95, 95, 90]);
});

const JWT = { mode: "jwt", secret: "s".repeat(32), issuer: "https://id.example" };
const WELL_KNOWN = "/.well-known/oauth-protected-resource";

test("metadata is served for an MCP route with an issuer alone, under the mount, and to any page", async () => {
  const routes = [
    { path: "/mcp", protocol: "mcp", auth: [KEYS, JWT], scopes: ["tools"] },
    { path: "/own", protocol: "mcp", auth: { ...JWT, challenge: 'Bearer resource_metadata="https://a.example"' } },
    { path: "/*", auth: "none" },
  ];
  const gateway = await startGateway({ routes }, { app: 'new Hono().route("/api", app)' });
  const challengeAt = async (path) => (await gateway.send(path, { json: {} })).headers["www-authenticate"];
  expect(await challengeAt("/api/mcp")).toBe(`Bearer resource_metadata="${gateway.url}/api${WELL_KNOWN}/mcp"`);
  expect(await challengeAt("/api/own")).toBe('Bearer resource_metadata="https://a.example"');
  const { json, headers } = await gateway.send(`/api${WELL_KNOWN}/mcp`, { headers: { origin: "https://app.example" } });
  expect(json).toMatchObject({
    resource: `${gateway.url}/api/mcp`,
    authorization_servers: ["https://id.example"],
    scopes_supported: ["tools"],
  });
  expect(headers["access-control-allow-origin"]).toBe("https://app.example");
  await gateway.send(`/api${WELL_KNOWN}/other`);
  expect(gateway.received.map(({ url }) => url)).toEqual([`${WELL_KNOWN}/other`]);
  expect(gateway.logs("config_warning")).toMatchObject([{ place: "auth.audience" }]);
});
