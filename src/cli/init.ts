import { existsSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { basename, relative, sep } from "node:path";
import { Document } from "../openapi/document.ts";
import { type Command, table, webUrl } from "./command.ts";

const ENTRY = "worker.ts";
// wrangler prefers either JSON form to wrangler.toml, and would ignore ours.
const IN_THE_WAY = [ENTRY, "wrangler.toml", "wrangler.json", "wrangler.jsonc"];

function entry(document: string | undefined): string {
  const imported = `// @ts-ignore: the rule in wrangler.toml imports this file as bytes\nimport openapi from ${JSON.stringify(document)};\n`;
  return `import { createGateway } from "envelope-gateway";
${document ? imported : ""}
export { IdempotencyStore, Limiter } from "envelope-gateway";

// Every key is described in node_modules/envelope-gateway/docs/configuration.md.
export default createGateway((env) => ({
  origin: env.ORIGIN_URL,
  // Any bearer token passes, and the origin judges it. Write "none" for a public API.
  auth: { mode: "format" },
  rateLimit: { limit: 600, window: "1m" },${document ? "\n  openapi," : ""}
}));
`;
}

function wranglerToml(origin: string, document: string | undefined): string {
  const name =
    basename(process.cwd())
      .toLowerCase()
      .slice(0, 50)
      .match(/[a-z\d]+/g)
      ?.join("-") ?? "gateway";
  const rule = `\n[[rules]]\ntype = "Data"\nglobs = [${JSON.stringify(`**/${basename(document ?? "")}`)}]\nfallthrough = true\n`;
  return `name = "${name}"
main = "${ENTRY}"
compatibility_date = "2026-12-01"
minify = true

[vars]
ORIGIN_URL = ${JSON.stringify(origin)}

[observability]
enabled = true
${document ? rule : ""}
# Created on the first deploy, because it has no id.
[[kv_namespaces]]
binding = "GATEWAY_KV"

[[durable_objects.bindings]]
name = "LIMITER"
class_name = "Limiter"

[[durable_objects.bindings]]
name = "IDEMPOTENCY"
class_name = "IdempotencyStore"

[exports.Limiter]
type = "durable-object"
storage = "sqlite"

[exports.IdempotencyStore]
type = "durable-object"
storage = "sqlite"
`;
}

/** Checks that the document can be read, and returns the path by which the entry imports it. */
async function documentPath(file: string): Promise<string> {
  await Document.read(
    await readFile(file).catch((error) =>
      Promise.reject(new Error(`Could not read ${file} (${error.code}). Check the path.`)),
    ),
  );
  return `./${relative(".", file).replaceAll(sep, "/")}`;
}

export const init: Command = {
  summary: `Write ${ENTRY} and wrangler.toml into this folder`,
  args: [],
  options: {
    origin: "URL  the API to put the gateway in front of (required)",
    openapi: "FILE  its OpenAPI document, as JSON or YAML",
  },
  async run(input) {
    const origin = webUrl(input.required("origin"), "--origin").href.replace(/\/$/, "");
    const existing = IN_THE_WAY.filter((file) => existsSync(file));
    if (existing.length > 0)
      throw new Error(
        `Nothing was written, because this folder has ${existing.join(" and ")}. Run init in another folder.`,
      );
    const file = input.option("openapi");
    const document = file === undefined ? undefined : await documentPath(file);
    await writeFile(ENTRY, entry(document), { flag: "wx" });
    await writeFile("wrangler.toml", wranglerToml(origin, document), { flag: "wx" });
    const steps = table([
      ["  npx wrangler dev", "# serve it on http://localhost:8787"],
      ["  npx envelope-gateway check http://localhost:8787", "# from another terminal"],
      ["  npx wrangler deploy", "# put it on Cloudflare"],
    ]);
    return { data: { written: [ENTRY, "wrangler.toml"] }, text: `Wrote ${ENTRY} and wrangler.toml. Next:\n\n${steps}` };
  },
};
