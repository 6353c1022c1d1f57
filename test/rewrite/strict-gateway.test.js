import { expect, test } from "vitest";
import { DIALECTS } from "../../src/errors/catalog.ts";
import { cli } from "../support/command.js";
import { ADMIN_TOKEN, JOURNAL, startGateway } from "../support/gateway.js";
import { answerJson, auth, envelopeOf, eventually } from "../support/http.js";
import { rewrite } from "../support/rewrite.js";

const LEAKY = { message: "The shard MARK_7 is locked", shard: "MARK_7", balance: 3 };
const CLEANED = "The shard … is locked";
const PREFER = { prefer: "error-envelope" };

/** Answers with the status that ends the path. */
function leaky({ url }, response) {
  answerJson(response, Number(url.slice(-3)), LEAKY, { "x-shard": "MARK_7", "retry-after": "7" });
}

function expectNoMark({ text, headers }) {
  expect(text + JSON.stringify(headers)).not.toContain("MARK");
}

test("every way to an envelope is strict, and an error that keeps its shape is left alone", async () => {
  const config = `{
    auth: "none",
    errors: { strict: true },
    routes: [
      { path: "/opt-in/*", rewriteErrors: "opt-in" },
      { path: "/graphql/*", protocol: "graphql" },
      { path: "/off/*", rewriteErrors: false },
      { path: "/detect/*", detectError: () => 409 },
      { path: "/*" },
    ],
  }`;
  const origin = (request, response) => {
    if (request.url !== "/opt-in/text") return leaky(request, response);
    response.writeHead(409, { "x-shard": "MARK_7" }).end(`${LEAKY.message}\n    at pay (/srv/pay.js:4:1)`);
  };
  const gateway = await startGateway(config, { origin });
  const ways = [["/409"], ["/opt-in/409", PREFER], ["/graphql/409", PREFER], ["/opt-in/text"], ["/detect/200"]];
  for (const [path, headers] of ways) {
    const response = await gateway.send(path, { headers });
    expect(envelopeOf(response, 409, "conflict").message, path).toBe(CLEANED);
    expectNoMark(response);
  }
  for (const response of [await gateway.send("/409", { method: "HEAD" }), await gateway.send("/503")]) {
    expect(response.headers["retry-after"]).toBe("7");
    expectNoMark(response);
  }
  for (const path of ["/opt-in/409", "/graphql/409", "/off/409"])
    expect(await gateway.send(path), path).toMatchObject({ json: LEAKY, headers: { "x-shard": "MARK_7" } });
});

test.each(DIALECTS)("an origin's own %s envelope does not pass whole", (dialect) => {
  const { body } = rewrite(409, LEAKY, { dialect });
  expect(rewrite(409, body, { errors: { dialect } }).body).toEqual(body);
  const written = JSON.stringify(rewrite(409, body, { errors: { dialect, strict: true } }).body);
  expect(written).toContain(CLEANED);
  expect(written).not.toContain("MARK");
});

test("a dialect's function, problem+json and a rule's code get only what is harmless or kept", async () => {
  const config = `{
    auth: "none",
    errors: {
      strict: true,
      keep: ["balance"],
      upgradeUrl: "https://example.com/pricing",
      dialect: (error) => error,
      catalog: { locked_out: { status: 423, message: "Locked." } },
      rules: [{ status: 409, message: /MARK_7/, to: "locked_out" }],
    },
  }`;
  const gateway = await startGateway(config, { origin: leaky });
  const custom = await gateway.send("/402");
  const problem = await gateway.send("/409", { headers: { accept: "application/problem+json" } });
  expect(custom.json.details).toEqual({ balance: 3, upgrade_url: "https://example.com/pricing" });
  expect(problem.json).toMatchObject({ status: 423, code: "locked_out", detail: CLEANED, balance: 3 });
  for (const response of [custom, problem]) expectNoMark(response);
});

test("what the caller sent stays, apart from its credential and Cloudflare's headers, in a replay too", async () => {
  const message = "We cannot put /carts/c_81 with sku_9 in red_2 for app_v3 as key_0123456789 from ray_77 on shard_4";
  const origin = (_, response) => answerJson(response, 409, { message });
  const gateway = await startGateway({ errors: { strict: true }, idempotency: "required" }, { origin });
  const headers = { ...auth("key_0123456789"), "idempotency-key": "a", "x-app": "app_v3", "cf-note": "ray_77" };
  const send = () => gateway.send("/carts/c_81?colour=red%5F2", { headers, json: { item: "sku_9" } });
  const responses = [await send(), await send()];
  for (const response of responses)
    expect(response.json.error.message).toBe(
      "We cannot put /carts/c_81 with sku_9 in red_2 for app_v3 as [redacted] from … on …",
    );
  expect(responses[1].headers["idempotent-replay"]).toBe("true");
});

test("the gateway's own refusals and its middleware's lose nothing", async () => {
  const config = `{
    auth: "none",
    errors: { strict: true },
    routes: [
      { path: "/small", maxBody: 10 },
      { path: "/refuse", use: [(c) => c.var.gateway.refuse("forbidden", { message: "Ask team_7", details: { team: 7 } })] },
      { path: "/answer", use: [(c) => c.text("Ask team_7", 403, { "x-team": "team_7" })] },
    ],
  }`;
  const gateway = await startGateway(config);
  expect((await gateway.send("/small", { body: "a".repeat(11) })).json.error.details).toEqual({ max_bytes: 10 });
  expect((await gateway.send("/refuse")).json.error).toMatchObject({ message: "Ask team_7", details: { team: 7 } });
  expect(await gateway.send("/answer")).toMatchObject({
    json: { error: { message: "Ask team_7" } },
    headers: { "x-team": "team_7" },
  });
});

test("the journal has strict among what was removed only where that took something out", async () => {
  const routes = [{ path: "/opt-in", rewriteErrors: "opt-in" }, { path: "/*" }];
  const bodies = { "/plain": { message: "It is gone" }, "/opt-in": { ...LEAKY, sql: "a" }, "/leaky": LEAKY };
  const origin = ({ url }, response) => answerJson(response, 409, bodies[url]);
  const gateway = await startGateway({ auth: "none", errors: { strict: true }, routes }, { origin, runtime: JOURNAL });
  const read = async (path) => (await gateway.admin("GET", path)).json;
  for (const path of Object.keys(bodies)) await gateway.send(path);
  await eventually(async () => (await read("/requests")).requests.length).toBe(3);
  const { requests } = await read("/requests");
  const removed = Object.fromEntries(requests.map(({ path, removed = [] }) => [path, removed]));
  expect(removed).toEqual({ "/plain": [], "/opt-in": ["dump"], "/leaky": ["strict"] });
  expect((await read("/errors")).groups.flatMap((group) => group.removed).sort()).toEqual(["dump", "strict"]);
  const { request_id: id } = requests.find(({ path }) => path === "/leaky");
  const { stdout } = await cli(["explain", id, "--url", String(gateway.url)], { env: { ADMIN_TOKEN } });
  expect(stdout).toContain("Taken out of the answer: strict.");
});
