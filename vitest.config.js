import { defineConfig } from "vitest/config";

export default defineConfig({
  test: {
    include: ["test/**/*.test.js"],
    // Most tests start their own runtime and then wait on it, so two files at once suit even a small machine.
    maxWorkers: 2,
    testTimeout: 90_000,
    env: { WRANGLER_SEND_METRICS: "false", CLOUDFLARE_CF_FETCH_ENABLED: "false" },
  },
});
