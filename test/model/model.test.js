// MODEL_SEEDS=5000 runs that many seeds, and MODEL_SEEDS=17-17 a range.
import { expect, test } from "vitest";
import { buildGateway } from "./platform.js";
import { runSeed, USUAL_SEEDS } from "./run.js";

const [last, first = 1] = (process.env.MODEL_SEEDS ?? `${USUAL_SEEDS}`).split("-").map(Number).reverse();

test("every promise holds for any config and any traffic", { timeout: 90_000 + (last - first) * 2000 }, async () => {
  const gateway = await buildGateway();
  const broken = [];
  let served = 0;
  for (let seed = first; seed <= last; seed++) {
    const result = await runSeed(gateway, seed);
    broken.push(...result.broken);
    served += result.served;
  }
  expect(broken.join("\n")).toBe("");
  // Traffic that deserved nothing but refusals would keep every promise.
  expect(served).toBeGreaterThan((last - first) * 20);
});
