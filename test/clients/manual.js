import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../support/runtime.js";

/** The source of the configs that the page on streams opens with. */
export const [LLM_CONFIG, MCP_CONFIG] = Array.from(
  readFileSync(join(ROOT, "docs/streams.md"), "utf8").matchAll(/^```ts\n(.*?)^```/gms),
  ([, keys]) => keys,
);
