import { globSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { defineConfig } from "vitest/config";
import { BaseSequencer } from "vitest/node";

const files = globSync("test/**/*.test.js", { exclude: ["**/node_modules"] });
const isPure = (file) =>
  !/(support\/(gateway|(shared-)?runtime|command)|\.\/(compare|run|every-fault))\.js/.test(readFileSync(file, "utf8"));

const SLOW = /\/test\/(model|package|clients|console|admin\/faults|cli\/check|steps\/credits\/credits)\b/;
const isSlow = ({ moduleId }) => SLOW.test(moduleId);

/** A fresh checkout has no durations to go by, and vitest would start the small files last, however slow. */
class SlowFirst extends BaseSequencer {
  async sort(specifications) {
    const sorted = await super.sort(specifications);
    return sorted.toSorted((a, b) => isSlow(b) - isSlow(a));
  }
}

export default defineConfig(({ mode }) => ({
  test: {
    include: mode === "pure" ? files.filter(isPure) : files,
    globalSetup: mode === "pure" ? [] : ["test/support/prebuild.js"],
    sequence: { sequencer: SlowFirst },
    // Most tests spend some of their time waiting, so more files than cores suit even a small machine.
    maxWorkers: 4,
    // So that a worker's files share its runtimes, and load miniflare once.
    isolate: false,
    testTimeout: 150_000,
    env: {
      WRANGLER_SEND_METRICS: "false",
      CLOUDFLARE_CF_FETCH_ENABLED: "false",
      NODE_COMPILE_CACHE: resolve("node_modules/.cache/node"),
    },
  },
}));
