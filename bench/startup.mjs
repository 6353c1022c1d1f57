import { execFileSync } from "node:child_process";
import { coldStart } from "./cold.mjs";
import { printTable } from "./report.mjs";
import { BARE } from "./workers.mjs";

const config = (more) => `
  import { createGateway } from "./src/index.ts";
  export * from "./src/index.ts";
  export default createGateway((env) => ({ origin: env.ORIGIN_URL, auth: "none", rateLimit: false, ${more} }));`;

/** Leaves out the modules that are loaded on demand: JWTs, OpenAPI, YAML, the admin API and the catalog page. */
const eagerOnly = {
  name: "eager-only",
  setup: (build) =>
    build.onResolve({ filter: /./ }, ({ kind }) => (kind === "dynamic-import" ? { external: true } : undefined)),
};

export async function startup(origin) {
  const rows = [];
  for (const [label, source, plugins] of [
    ["bare", `${BARE}\nexport default app;`],
    ["gateway", config("")],
    ["gateway, built without its on-demand modules", config(""), [eagerOnly]],
    [
      "gateway with 1,000 routes",
      config('routes: Array.from({ length: 1000 }, (_, index) => ({ path: "/" + index }))'),
    ],
    ["gateway with a one-line YAML document", config('openapi: "{ openapi: 3.1.0, paths: { /0: { get: {} } } }"')],
  ]) {
    rows.push([label, ...(await coldStart(source, origin, { path: "/0", plugins })).figures]);
  }
  printTable(
    "Start-up: medians of 5 fresh runtimes",
    ["Worker", "load ms", "first request ms", "second request ms", "heap MB"],
    rows,
  );
  const dryRun = execFileSync("wrangler", ["deploy", "--dry-run"], {
    encoding: "utf8",
    env: { ...process.env, WRANGLER_SEND_METRICS: "false" },
  });
  console.log(`\nDefault bundle. ${dryRun.match(/Total Upload.*/)[0]}`);
}
