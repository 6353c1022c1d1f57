import { readdirSync, readFileSync } from "node:fs";
import { beforeEach, expect, test, vi } from "vitest";
import { stringify } from "yaml";
import { compile } from "../../src/config/compile.ts";
import { loadYaml } from "../../src/openapi/yaml.ts";
import { startGateway } from "../support/gateway.js";
import { exampleRequests } from "../support/openapi-examples.js";
import { ROOT } from "../support/runtime.js";

const PUBLISHED = `${ROOT}/node_modules/@readme/oas-examples`;
const load = (openapi) => compile({ origin: "https://origin.example", rateLimit: false, openapi }, {});

beforeEach(() => void vi.spyOn(console, "warn").mockImplementation(() => {}));

test.each([
  ["3.0/yaml/petstore.yaml", "3.0/json/petstore.json"],
  ["3.0/yaml/uspto.yaml", "3.0/json/uspto.json"],
  ["3.0/json/star-trek.json"],
  ["3.0/json/readme-legacy.json"],
  ["3.1/yaml/train-travel.yaml", "3.1/json/train-travel.json"],
  ["3.1/json/readme.json"],
])("the published document %s loads and accepts its own examples", async (file, json = file) => {
  const vars = { DOCUMENT: readFileSync(`${PUBLISHED}/${file}`, "utf8") };
  const gateway = await startGateway(`{ auth: "none", rateLimit: false, openapi: env.DOCUMENT }`, { vars });
  const requests = exampleRequests(JSON.parse(readFileSync(`${PUBLISHED}/${json}`, "utf8")));
  expect(requests.length).toBeGreaterThan(1);
  const refused = [];
  for (const { path, ...init } of requests) {
    const { status, text } = await gateway.send(path, init);
    if (status !== 200) refused.push(`${init.method} ${path} ${text}`);
  }
  expect(refused).toEqual([]);
});

test("every operation of some fifty sample documents compiles", async () => {
  const files = ["3.0/json", "3.1/json"].flatMap((folder) =>
    readdirSync(`${PUBLISHED}/${folder}`).map((name) => `${PUBLISHED}/${folder}/${name}`),
  );
  const source = { headers: new Map(), query: new URLSearchParams(), params: new Map() };
  let operations = 0;
  for (const file of files.filter((name) => name.endsWith(".json") && !name.includes("webhooks"))) {
    for (const { operation } of (await load(readFileSync(file, "utf8"))).table.routes)
      operations += Array.isArray(operation?.validateParameters(source));
  }
  expect(operations).toBeGreaterThan(400);
});

const parameters = [{ name: "city", in: "query", description: "Où", schema: { enum: ["Zürich"] } }];
const SMALL = { openapi: "3.1.0", paths: { "/a": { get: { parameters } } } };

test("a document gives the same checks however it was saved", async () => {
  const texts = [JSON.stringify(SMALL, null, "\t"), stringify(SMALL)].map(
    (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`,
  );
  const bytes = texts.flatMap((text) => [Buffer.from(text), new Uint8Array(Buffer.from(text, "utf16le")).buffer]);
  const [json, yaml] = [JSON.stringify(SMALL, null, 2), stringify(SMALL)];
  const pasted = [json, yaml].flatMap((text) => [
    text.replaceAll("\n", "\r"),
    text.replaceAll(" ", "\u00a0"),
    `Our API:\n\n\`\`\`yaml\n${text}\n\`\`\`\n`,
  ]);
  const commented = `// Ours\n${json.replace('"3.1.0",', '"3.1.0", /* "a" */ "x-at": "http://a/*", // b').replace('"Zürich"', '"Zürich",')}`;
  for (const source of [SMALL, ...pasted, commented, ...texts, ...bytes, texts[1].replace("ù", "\ufffd")]) {
    const { operation } = (await load(source)).table.routes.at(-1);
    const faults = (city) => operation.validateParameters({ query: new URLSearchParams({ city }) }).length;
    expect([faults("Zürich"), faults("Bern")]).toEqual([0, 1]);
  }
});

test.each([
  ["openapi: 3.0.0\npaths:\n  /a: [\n", /^openapi: is neither JSON nor YAML: .*line \d/],
  ['{"openapi": "3.0.0",\n "paths": {"/a": }}}', /^openapi: is neither JSON nor YAML: .*line 2/],
  ['{\n "openapi": \u201c3.0.0\u201d}', /curly quote .* line 2 column 13/],
  ["./openapi.yaml", /^openapi: .*not its file name/],
  ["#".repeat(5_000_000), /^openapi: is over 4 MB of YAML/],
  [{ swagger: "2.0" }, /^openapi: is Swagger 2.0/],
  [{ openapi: "3.1.0" }, /^openapi.paths: /],
  [Buffer.from(stringify(SMALL), "utf16le").toString(), /^openapi: the file is UTF-16/],
  [
    Buffer.from(stringify(SMALL), "latin1").toString(),
    /^openapi.paths.\/a.get.parameters.0.schema.enum.0: .*not UTF-8/,
  ],
  [{ ...SMALL, paths: { "/a": { $ref: "other.yaml" } } }, /^openapi.paths.\/a: .*bundle/],
  [{ ...SMALL, paths: { "/a": { get: { security: {} } } } }, /^openapi.paths.\/a.get.security: /],
  [
    { ...SMALL, paths: { "/a": { get: { "x-gateway": { maxbody: 1 } } } } },
    /^openapi.paths.\/a.get.x-gateway.maxbody: unknown key/,
  ],
])("an unreadable document is a config error that names the place (%#)", async (source, message) => {
  await expect(load(source)).rejects.toThrow(message);
});

test("YAML is read with merges, repeated keys, foreign tags, stray control characters and a 1.1 directive", () => {
  const text =
    "%YAML 1.1\n---\na: &a {b: 1}\nc:\n  <<: *a\n  d: [\n    2020-01-01\n  ]\ne: 1\ne: !own x\x92y\nf: yes\n";
  expect(loadYaml(text)).toEqual({ a: { b: 1 }, c: { b: 1, d: ["2020-01-01"] }, e: "x y", f: true });
});
