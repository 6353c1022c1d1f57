import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { cli } from "../support/command.js";
import { scratch } from "../support/gateway.js";
import { compatibilityDate, ROOT } from "../support/runtime.js";

test("check loads a config that reads Secrets Store, and warns of Workers Cache", async () => {
  const cwd = scratch();
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(join(ROOT, "node_modules/wrangler"), join(cwd, "node_modules/wrangler"));
  const secret = (name) =>
    `[[secrets_store_secrets]]\nbinding = "${name}"\nstore_id = "store"\nsecret_name = "${name.toLowerCase()}"\n`;
  writeFileSync(
    join(cwd, "wrangler.toml"),
    `name = "a"\nmain = "worker.js"\ncompatibility_date = "${compatibilityDate}"\n[cache]\nenabled = true\n${secret("JWT")}${secret("URL")}`,
  );
  writeFileSync(join(cwd, ".dev.vars"), "url=https://origin.example\n");
  writeFileSync(
    join(cwd, "worker.js"),
    `import { createGateway } from ${JSON.stringify(join(ROOT, "src/index.ts"))};
     export default createGateway(async (env) => ({
       origin: await env.URL.get(), rateLimit: false, auth: { mode: "jwt", secret: await env.JWT.get() } }));`,
  );
  expect(JSON.parse((await cli(["check", "--json"], { cwd })).stdout)).toEqual({
    ok: true,
    mistakes: [],
    warnings: [expect.stringMatching(/^cache: /), expect.stringMatching(/jwt was checked with a random value/)],
  });
});
