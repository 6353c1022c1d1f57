import { globSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { defineConfig } from "vitest/config";

const files = globSync("test/**/*.test.js", { exclude: ["**/node_modules"] });
const isPure = (file) => !/(support\/(gateway|runtime|command)|\.\/(compare|run))\.js/.test(readFileSync(file, "utf8"));

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === "pure" ? files.filter(isPure) : files,
    globalSetup: mode === "pure" ? [] : ["test/support/prebuild.js"],
    // Most tests start their own runtime and then wait on it, so more files than cores suit even a small machine.
    maxWorkers: 4,
    // So that miniflare is loaded once for each worker, and not for each file.
    isolate: false,
    testTimeout: 150_000,
    env: {
      WRANGLER_SEND_METRICS: "false",
      CLOUDFLARE_CF_FETCH_ENABLED: "false",
      NODE_COMPILE_CACHE: resolve("node_modules/.cache/node"),
    },
  },
}));
