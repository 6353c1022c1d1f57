import { existsSync } from "node:fs";
import { readFile, writeFile } from "node:fs/promises";
import { basename, relative, sep } from "node:path";
import { buildRoutes } from "../../config/build-routes.ts";
import { parseConfig } from "../../config/parse.ts";
import { configSchema } from "../../config/schema.ts";
import { type ConfigWarning, findWarnings } from "../../config/warnings.ts";
import { ConfigError } from "../../errors/config-error.ts";
import { Document } from "../../openapi/document.ts";
import { type Command, table, webUrl } from "../command.ts";
import { readDocument } from "../file-text.ts";
import { sourcesIn } from "./security-schemes.ts";
import { WRANGLER_CONFIGS } from "./wrangler-dev.ts";

const ENTRY = "worker.ts";
// wrangler prefers either JSON form to wrangler.toml, and would ignore ours.
const IN_THE_WAY = [ENTRY, ...WRANGLER_CONFIGS];

const GITIGNORE = "node_modules/\n.wrangler/\n# Local secrets\n.dev.vars*\n.env*\n";
const WORKERS_TYPES = "@cloudflare/workers-types";

const LIVE_KEYS = `
  // Guards only note what they would refuse. "envelope-gateway report" gives the keys to put in place of this one.
  observe: true,
  // Callers keep the errors that they parse, until they send "Prefer: error-envelope".
  rewriteErrors: "opt-in",`;

function nextSteps(live: boolean): string {
  const steps = [
    ["npx envelope-gateway check", "load the config, and show its mistakes"],
    ["npx wrangler dev", "serve it on http://localhost:8787"],
    ["npx wrangler deploy", "put it on Cloudflare"],
  ];
  const liveSteps = [
    ["npx wrangler secret put ADMIN_TOKEN", "32 random characters or more; export them here too"],
    ["npx envelope-gateway report --url URL", "after some traffic: what would break, and the config to paste"],
  ];
  const after = live
    ? "Then paste it, and enforce: see node_modules/envelope-gateway/docs/going-live.md."
    : "This config refuses requests and rewrites errors at once. If the API has callers already, init --live is the better choice.";
  if (live) steps.push(...liveSteps);
  return `${table(steps.map(([command, purpose]) => [`  ${command}`, `# ${purpose}`]))}\n\n${after}`;
}

function entry(document: string | undefined, from: string[], live: boolean): string {
  const isDefault = from.every((source) => source === "bearer");
  const sources = isDefault ? "" : `, from: [${from.map((source) => JSON.stringify(source)).join(", ")}]`;
  const imported = `// @ts-ignore: the rule in wrangler.toml imports this file as bytes\nimport openapi from ${JSON.stringify(document)};\n`;
  return `import { createGateway } from "envelope-gateway";
${document ? imported : ""}
export { IdempotencyStore, Limiter } from "envelope-gateway";

// Every key is described in node_modules/envelope-gateway/docs/configuration.md.
export default createGateway((env) => ({
  origin: env.ORIGIN_URL,${live ? LIVE_KEYS : ""}
  // Any ${isDefault ? "bearer token" : "credential"} passes, and the origin judges it. Write "none" for a public API.
  auth: { mode: "format"${sources} },
  // With slack, most requests wait for no counter. The limit is never passed, but a caller may be stopped up to 5% short of it.
  rateLimit: { limit: 600, window: "1m", slack: 0.05 },${document ? "\n  openapi," : ""}
  // Error events in a stream lose their internals too, and are logged.
  rewriteStreams: true,
  // For an API that must not leak: an envelope then keeps only what is recognised as harmless.
  // errors: { strict: true },
  // Half of the rows that the free plan lets all your D1 databases write in a day. Past it, the journal pauses until
  // midnight UTC and keeps only admin changes. On a paid plan, raise it or take it out.
  journal: { dailyRows: 50_000 },
}));
`;
}

function wranglerToml(origin: string, document: string | undefined): string {
  const folder = basename(process.cwd()).toLowerCase().slice(0, 50);
  const name = folder.match(/[a-z\d]+/g)?.join("-") ?? "gateway";
  const rule = `\n[[rules]]\ntype = "Data"\nglobs = [${JSON.stringify(`**/${basename(document ?? "")}`)}]\nfallthrough = true\n`;
  return `name = "${name}"
main = "${ENTRY}"
compatibility_date = "2026-12-01"
minify = true
# Keeping the names of functions would add to the bundle, and to the cost of making each one.
keep_names = false

[vars]
ORIGIN_URL = ${JSON.stringify(origin)}

[observability]
enabled = true
# Cloudflare's own request logs would otherwise record each query, and any key in it.
redact_query_string = true
${document ? rule : ""}
# Created on the first deploy, because it has no id.
[[kv_namespaces]]
binding = "GATEWAY_KV"

# The journal of failures, usage and changes. It is created in the same way.
[[d1_databases]]
binding = "GATEWAY_DB"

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

function tsconfig(): string {
  // Without Cloudflare's types, TypeScript's own for web workers describe all that a config needs.
  const globals = existsSync(`node_modules/${WORKERS_TYPES}`)
    ? { lib: ["es2023"], types: [WORKERS_TYPES] }
    : { lib: ["es2023", "webworker"], types: [] };
  const compilerOptions = {
    target: "es2023",
    module: "preserve",
    moduleResolution: "bundler",
    ...globals,
    strict: true,
    noEmit: true,
    skipLibCheck: true,
  };
  return `${JSON.stringify({ compilerOptions, include: ["*.ts"], exclude: ["*.test.ts"] }, null, 2)}\n`;
}

/** Writes the files that a project needs beside its Worker, unless it has them. */
async function writeProjectFiles(): Promise<{ written: string[]; leaksSecrets: boolean }> {
  const wanted = { ".gitignore": GITIGNORE, "tsconfig.json": tsconfig() };
  const missing = Object.entries(wanted).filter(([file]) => !existsSync(file));
  for (const [file, text] of missing) await writeFile(file, text, { flag: "wx" });
  const ignored = await readFile(".gitignore", "utf8").catch(() => "");
  return { written: missing.map(([file]) => file), leaksSecrets: !/^[^#\n]*\.dev\.vars/m.test(ignored) };
}

/** Loads the config as the gateway will, so that a document that it would refuse is refused here. */
async function load(origin: string, file: string | undefined): Promise<{ from: string[]; warnings: ConfigWarning[] }> {
  try {
    const document = file === undefined ? undefined : await Document.read(await readDocument(file));
    const table = await buildRoutes(parseConfig(configSchema, { origin, openapi: document?.root }));
    const { from = [], warnings = [] } = document ? sourcesIn(document) : {};
    return { from, warnings: [...findWarnings(table), ...warnings] };
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    throw new Error(`Nothing was written, because the gateway could not load ${file}.\n${error.message}`);
  }
}

export const init: Command = {
  summary: `Write ${ENTRY} and wrangler.toml into this folder`,
  options: {
    origin: "URL  the API to put the gateway in front of (required)",
    openapi: "FILE  its OpenAPI document, as JSON or YAML",
    live: "  for an API that has callers: refuse nothing, and keep its errors as they are",
  },
  async run(input) {
    const origin = webUrl(input.required("origin"), "--origin").href.replace(/\/$/, "");
    const existing = IN_THE_WAY.filter((file) => existsSync(file));
    if (existing.length > 0)
      throw new Error(
        `Nothing was written, because this folder has ${existing.join(" and ")}. Run init in another folder.`,
      );
    const file = input.options.openapi;
    const live = input.flag("live");
    const { from, warnings } = await load(origin, file);
    const document = file === undefined ? undefined : `./${relative(".", file).replaceAll(sep, "/")}`;
    await writeFile(ENTRY, entry(document, from, live), { flag: "wx" });
    await writeFile("wrangler.toml", wranglerToml(origin, document), { flag: "wx" });
    const project = await writeProjectFiles();
    if (project.leaksSecrets)
      warnings.push({ place: ".gitignore", message: "add .dev.vars to it, since your local secrets go in that file" });
    const written = [ENTRY, "wrangler.toml", ...project.written];
    const notes = warnings.map(({ place, message }) => `Warning: ${place}: ${message}.\n`).join("");
    return {
      data: { written, warnings },
      text: `${notes}Wrote ${new Intl.ListFormat("en-GB").format(written)}. Next:\n\n${nextSteps(live)}`,
    };
  },
};
