import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { stringify } from "yaml";
import * as z from "zod";
import { Document } from "../src/openapi/document.ts";
import { SchemaValidator } from "../src/openapi/schema-validator.ts";
import { request } from "../test/support/http.js";
import { exampleRequests } from "../test/support/openapi-examples.js";
import { bundle, launch } from "../test/support/runtime.js";
import { coldStart } from "./cold.mjs";
import { printTable } from "./report.mjs";

const published = readFileSync(
  new URL("node_modules/@octokit/openapi/generated/api.github.com.json", import.meta.url),
  "utf8",
);
const github = JSON.parse(published);
const operations = Object.values(github.paths).flatMap((item) =>
  Object.values(item).filter((operation) => operation.operationId),
);

const workerWith = (text) => `
  import { createGateway } from "./src/index.ts";
  const openapi = ${JSON.stringify(text)};
  export default createGateway((env) => ({ origin: env.ORIGIN_URL, auth: "none", rateLimit: false, openapi }));`;

async function sizes(origin) {
  const json = JSON.stringify(github);
  const rows = [];
  for (const [label, text] of [
    ["whole, JSON as published", published],
    ["whole, JSON without spaces", json],
    [
      "without examples and webhooks, YAML",
      stringify(
        JSON.parse(
          JSON.stringify(github, (key, value) =>
            /^(examples|x-webhooks|webhooks?[-_].*)$/.test(key) ? undefined : value,
          ),
        ),
      ),
    ],
  ]) {
    const { worker, figures } = await coldStart(workerWith(text), origin, {
      runs: 3,
      path: "/gists",
      init: { json: { files: 1 } },
    });
    rows.push([label, text.length / 2 ** 20, gzipSync(worker).length / 2 ** 20, ...figures]);
  }
  const header = [
    "form",
    "text MB",
    "gzipped Worker MB",
    "load ms",
    "first request ms",
    "second request ms",
    "heap MB",
  ];
  printTable(`GitHub's REST API, ${operations.length} operations: medians of 3 fresh runtimes`, header, rows);
}

async function examples() {
  const options = {
    bindings: { ORIGIN_URL: "https://origin.example" },
    outboundService: () => new Response(),
    handleStructuredLogs() {},
  };
  const { miniflare, url } = await launch(await bundle(workerWith(JSON.stringify(github))), options);
  const requests = exampleRequests(github);
  const refused = [];
  for (const { path, ...init } of requests) {
    const { status, json } = await request(url, path, init);
    const [fault] = json?.error.details?.errors ?? [];
    if (status !== 200)
      refused.push([
        `${init.method} ${path.slice(0, 70)}`,
        String(status),
        `${fault?.path}: ${fault?.message}`.slice(0, 110),
      ]);
  }
  await miniflare.dispose();
  printTable(
    `Refused, of ${requests.length} requests made from its examples`,
    ["request", "status", "first fault"],
    refused,
  );
}

/** Both libraries on the same example bodies. Each also gets every body with its first member made `[[]]`. */
async function libraries() {
  const document = await Document.read(github);
  document.unchecked = () => {};
  const definitions = JSON.parse(
    JSON.stringify(github.components.schemas).replaceAll("#/components/schemas/", "#/definitions/"),
  );
  const compilers = {
    "@cfworker/json-schema, after conversion": (schema) => {
      const check = new SchemaValidator(document, schema, "");
      return (value) => check.validate(value, "body").length === 0;
    },
    "zod's fromJSONSchema": (schema) => {
      const local = JSON.parse(JSON.stringify(schema).replaceAll("#/components/schemas/", "#/definitions/"));
      const compiled = z.fromJSONSchema({ ...local, definitions }, { defaultTarget: "openapi-3.0" });
      return (value) => compiled.safeParse(value, { jitless: true }).success;
    },
  };
  const bodies = operations
    .map(({ requestBody }) => requestBody?.content?.["application/json"])
    .filter((media) => media?.schema && media.examples);
  const rows = Object.entries(compilers).map(([name, compile]) => {
    const counts = { uncompiled: 0, examples: 0, refused: 0, spoiled: 0 };
    for (const { schema, examples } of bodies) {
      let accepts;
      try {
        accepts = compile(schema);
      } catch {
        counts.uncompiled++;
        continue;
      }
      for (const value of Object.values(examples).map((example) => document.resolve(example).value)) {
        if (value === undefined) continue;
        counts.examples++;
        counts.refused += !accepts(value);
        counts.spoiled += !accepts({ ...value, [Object.keys(value ?? {})[0]]: [[]] });
      }
    }
    return [name, ...Object.values(counts)];
  });
  printTable(
    `Libraries, on ${bodies.length} body schemas`,
    ["library", "would not compile", "examples", "refused", "spoiled copies refused"],
    rows,
  );
}

export async function openapi(origin) {
  await libraries();
  await examples();
  await sizes(origin);
}
