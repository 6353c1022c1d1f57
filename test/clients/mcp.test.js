import http from "node:http";
import {
  discoverOAuthProtectedResourceMetadata,
  extractWWWAuthenticateParams,
} from "@modelcontextprotocol/sdk/client/auth.js";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StreamableHTTPClientTransport, StreamableHTTPError } from "@modelcontextprotocol/sdk/client/streamableHttp.js";
import { McpServer } from "@modelcontextprotocol/sdk/server/mcp.js";
import { StreamableHTTPServerTransport } from "@modelcontextprotocol/sdk/server/streamableHttp.js";
import { McpError } from "@modelcontextprotocol/sdk/types.js";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { expect, onTestFinished, test } from "vitest";
import { startGateway } from "../support/gateway.js";
import { answerJson, auth, eventually, listen } from "../support/http.js";
import { MCP_CONFIG } from "./manual.js";

const ID = expect.stringMatching(/^req_\w{26}$/);
const ISSUER = "https://id.example.com";
const failure = (call) => call.then(expect.unreachable, (error) => error);
const crash = () => Promise.reject(new Error("No luck: postgres://shop:hunter2@db.internal/shop refused"));

async function mcpServer() {
  const server = new McpServer({ name: "shop", version: "1" });
  server.registerTool("brew", {}, () => ({ content: [{ type: "text", text: "Tea" }] }));
  server.registerTool("crash", {}, crash);
  server.registerResource("stock", "shop://stock", {}, crash);
  const transport = new StreamableHTTPServerTransport({ sessionIdGenerator: () => crypto.randomUUID() });
  await server.connect(transport);
  return listen(http.createServer((request, response) => transport.handleRequest(request, response)));
}

test("the MCP SDK's client finds where to log in, pays for work alone, and sees no internals", async () => {
  const { publicKey, privateKey } = await generateKeyPair("ES256");
  const keys = [await exportJWK(publicKey)];
  const jwksUrl = await listen(http.createServer((_, response) => answerJson(response, 200, { keys })));
  const config = `{ ${MCP_CONFIG.replace(`${ISSUER}/jwks.json`, jwksUrl)} }`;
  const gateway = await startGateway(config, { origin: await mcpServer() });
  const url = new URL(`${gateway.url}/mcp`);

  const { resourceMetadataUrl } = extractWWWAuthenticateParams(await fetch(url, { method: "POST" }));
  for (const options of [{ resourceMetadataUrl }, {}])
    expect(await discoverOAuthProtectedResourceMetadata(url, options)).toMatchObject({
      resource: url.href,
      authorization_servers: [ISSUER],
    });

  const claims = { sub: "acme", iss: ISSUER, aud: "https://api.example.com/mcp", scope: "tools" };
  const token = await new SignJWT(claims).setProtectedHeader({ alg: "ES256" }).setExpirationTime("1h").sign(privateKey);
  const headers = auth(token);
  const balance = async () => (await gateway.send("/_gateway/usage", { headers })).json.credits;
  const client = new Client({ name: "test", version: "1" });
  onTestFinished(() => client.close());
  await client.connect(new StreamableHTTPClientTransport(url, { requestInit: { headers } }));
  expect((await client.listTools()).tools).toHaveLength(2);

  const unpaid = await failure(client.callTool({ name: "brew" }));
  expect(unpaid).toBeInstanceOf(StreamableHTTPError);
  expect(unpaid).toMatchObject({ code: 402, message: expect.stringContaining('"request_id":"req_') });

  await gateway.admin("POST", "/accounts/acme/credits", { amount: 10 });
  expect(await client.callTool({ name: "brew" })).toEqual({ content: [{ type: "text", text: "Tea" }] });
  expect(await client.callTool({ name: "crash" })).toEqual({
    isError: true,
    content: [{ type: "text", text: "No luck" }],
    _meta: { request_id: ID },
  });
  const error = await failure(client.readResource({ uri: "shop://stock" }));
  expect(error).toBeInstanceOf(McpError);
  expect(error).toMatchObject({ message: "MCP error -32603: No luck", data: { request_id: ID } });
  await eventually(balance).toBe(8);
  await eventually(() => gateway.logs("request_failed").filter(({ status }) => status === 200)).toHaveLength(2);
});
