import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Validator } from "@cfworker/json-schema";
import { validate } from "@readme/openapi-parser";
import openapiTypescript, { astToString } from "openapi-typescript";
import { expect, test } from "vitest";
import { connectTo } from "../../src/admin-client/client.ts";
import { describeThroughGateway } from "../../src/cli/contract/describe.ts";
import { reprint } from "../../src/cli/contract/reprint.ts";
import { DIALECTS } from "../../src/errors/catalog.ts";
import { Document } from "../../src/openapi/document.ts";
import { cli, run } from "../support/command.js";
import { ADMIN_TOKEN, KEYS, scratch, startGateway } from "../support/gateway.js";
import { answerJson, auth } from "../support/http.js";
import { ROOT } from "../support/runtime.js";

const PUBLISHED = `${ROOT}/node_modules/@readme/oas-examples`;
const plain = async (text) => JSON.parse(JSON.stringify((await Document.read(text)).root));

async function published(text, url) {
  const document = await Document.read(await plain(text));
  await describeThroughGateway(document, connectTo(url, ADMIN_TOKEN));
  return { root: document.root, text: reprint(text, await plain(text), document.root).text };
}

/** One runtime with a gateway for each of these configs, under `/NAME`. */
function startGateways(configs, options) {
  const mounts = Object.entries(configs).map(
    ([name, config]) =>
      `.route("/${name}", gateway.createGateway((env) => ({ origin: env.ORIGIN_URL, ...${JSON.stringify(config)} })))`,
  );
  return startGateway({}, { ...options, app: `new Hono()${mounts.join("")}` });
}

const isValid = (root) =>
  validate(structuredClone(root), { resolve: { external: false } }).then(
    ({ valid }) => valid,
    () => false,
  );
const withoutOurs = (root) =>
  JSON.parse(
    JSON.stringify(root, (key, value) =>
      /^(responses|security|parameters|components)$/.test(key) ? undefined : value,
    ),
  );

test("a real document stays valid and otherwise the same, and a second run changes nothing", async () => {
  const { url } = await startGateways({
    keys: { auth: KEYS, idempotency: "required", errors: { dialect: "zod" } },
    live: { rewriteErrors: "opt-in" },
  });
  // Most documents are published in both formats, so each is taken in one.
  const files = ["3.0", "3.1"].flatMap((version) =>
    readdirSync(join(PUBLISHED, version, "json"))
      .filter((name) => name.endsWith(".json"))
      .map((name, index) => {
        const yaml = join(PUBLISHED, version, "yaml", name.replace(/json$/, "yaml"));
        return index % 3 === 0 && existsSync(yaml) ? yaml : join(PUBLISHED, version, "json", name);
      }),
  );
  let valid = 0;
  for (const [index, file] of files.entries()) {
    const [saved, gateway] = [readFileSync(file, "utf8"), `${url}/${index % 2 ? "keys" : "live"}`];
    const [before, after] = [await plain(saved), await published(saved, gateway)];
    expect(await plain(after.text), file).toEqual(after.root);
    expect(withoutOurs(after.root), file).toEqual(withoutOurs(before));
    expect(after.root.components?.schemas ?? {}, file).toMatchObject(before.components?.schemas ?? {});
    expect((await published(after.text, gateway)).text, file).toBe(after.text);
    if (!(await isValid(before))) continue;
    valid++;
    expect(await isValid(after.root), file).toBe(true);
  }
  expect(valid).toBeGreaterThan(40);
});

const SHOP = `# The shop
openapi: 3.1.0
info: { title: Shop, version: "1" }
paths:
  /orders:
    post:
      requestBody:
        required: true
        content:
          application/json:
            schema: { type: object, required: [n], properties: { n: { type: integer, maximum: 9223372036854775807 } } }
      responses: &usual
        200: { description: Made } # a comment
        400: { description: Wrong, content: { application/json: { schema: { type: object, required: [detail] } } } }
        402: { description: Declined, content: { application/json: { schema: { properties: { error: { properties: { code: { type: string } } } } } } } }
        418: { description: Odd }
x-copy: *usual
`;

test("real answers fit the document in every dialect, mode and protocol", async () => {
  const bodies = {
    400: { detail: [{ loc: ["body", "n"], msg: "Too big", type: "less_than" }] },
    402: { error: { code: "card_declined", message: "No." } },
  };
  const origin = ({ headers }, response) =>
    answerJson(response, Number(headers["x-status"]), bodies[headers["x-status"]] ?? {});
  const base = { openapi: SHOP, maxBody: 100, idempotency: "optional", rateLimit: { limit: 7, window: "1m" } };
  const configs = Object.fromEntries([
    ...DIALECTS.map((dialect) => [dialect, { ...base, errors: { dialect } }]),
    ...["graphql", "jsonrpc", "trpc", "connect", "oauth"].map((protocol) => [protocol, { ...base, protocol }]),
    ["opt-in", { ...base, rewriteErrors: "opt-in" }],
  ]);
  const gateway = await startGateways(configs, { origin });
  for (const [name, { errors }] of Object.entries(configs)) {
    const { root, text } = await published(SHOP, `${gateway.url}/${name}`);
    expect(text).toMatch(/^# The shop.*9223372036854775807.*# a comment/s);
    expect(root["x-copy"]).toEqual((await plain(SHOP))["x-copy"]);
    const from = (status, more) => ({ json: { n: 1 }, headers: { ...auth(name), "x-status": status, ...more } });
    const requests = [
      { json: {} },
      from(200, { origin: "https://evil.test" }),
      { ...from(200), body: "x".repeat(200) },
      { ...from(200), body: "{" },
      { ...from(200), json: { n: "x" } },
      from(200, { "content-type": "text/plain" }),
      from(400, { "idempotency-key": "k" }),
      { ...from(400, { "idempotency-key": "k" }), json: { n: 2 } },
      from(402),
      from(errors ? 418 : 400),
      from(200),
    ];
    for (const request of requests) {
      const { status, headers, json } = await gateway.send(`/${name}/orders`, request);
      const schema =
        root.paths["/orders"].post.responses[status]?.content[headers["content-type"].split(";")[0]].schema ?? false;
      const validator = new Validator({ allOf: [schema], components: root.components }, "2020-12");
      expect(validator.validate(json).errors, `${name}: ${status} ${JSON.stringify(json)}`).toEqual([]);
      if (errors) expect(validator.validate(bodies[400]).valid).toBe(false);
    }
  }
});

test("types made from the document check a caller's switch on error.code", async () => {
  const [gateway, cwd] = [await startGateway({ auth: KEYS, cost: 1 }), scratch()];
  writeFileSync(join(cwd, "shop.yaml"), SHOP.replace(/.*Declined.*\n/, ""));
  const { stdout } = await cli(["openapi", "shop.yaml", "--url", gateway.url], { cwd, env: { ADMIN_TOKEN } });
  writeFileSync(join(cwd, "shop.ts"), astToString(await openapiTypescript(stdout)));
  writeFileSync(
    join(cwd, "caller.ts"),
    `import type { paths } from "./shop";
    type Responses = paths["/orders"]["post"]["responses"];
    export function explain({ error }: Responses[401 | 402 | 429]["content"]["application/json"]): string {
      switch (error.code) {
        case "insufficient_credits": return "Top up.";
        case "rate_limit_exceeded": return "Wait.";
        // @ts-expect-error
        case "no_such_code": return "";
        default: return error.request_id;
      }
    }`,
  );
  const flags = "--noEmit --strict --module preserve caller.ts".split(" ");
  expect(await run(join(ROOT, "node_modules/.bin/tsc"), flags, { cwd })).toMatchObject({ code: 0, stdout: "" });
});
