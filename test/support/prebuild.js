import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { build } from "esbuild";
import { ROOT, WORKER_BUILD } from "./runtime.js";

/** Builds the package and the command line once, since hundreds of tests start one or the other. */
export default async function prebuild() {
  // Inside the project, where the command line's own imports resolve.
  const cache = join(ROOT, "node_modules/.cache");
  mkdirSync(cache, { recursive: true });
  const outdir = mkdtempSync(join(cache, "tests-"));
  const shared = { outdir, outExtension: { ".js": ".mjs" }, minifyWhitespace: true };
  const forWorkers = { ...shared, ...WORKER_BUILD, entryPoints: [join(ROOT, "src/index.ts")] };
  await build(forWorkers);
  await build({ ...forWorkers, format: "cjs", outExtension: { ".js": ".cjs" } });
  const forNode = { bundle: true, format: "esm", platform: "node", splitting: true, external: ["yaml"] };
  await build({ ...shared, ...forNode, entryPoints: [join(ROOT, "src/cli/main.ts")] });
  process.env.PREBUILT = outdir;
  return () => rmSync(outdir, { recursive: true, maxRetries: 3 });
}
