// MODEL_SEEDS=5000 runs that many seeds, and MODEL_SEEDS=17-17 a range.
import { expect, test } from "vitest";
import { seeded } from "../support/random.js";
import { PROMISES } from "./promises.js";
import { run } from "./run.js";
import { drawScenario } from "./scenario.js";

const [last, first = 1] = (process.env.MODEL_SEEDS ?? "60").split("-").map(Number).reverse();

async function brokenBy(seed) {
  const scenario = drawScenario(seeded(seed));
  const outcome = await run(scenario, seed);
  if (scenario.config.observe)
    outcome.enforced = await run({ ...scenario, config: { ...scenario.config, observe: false } }, seed);
  const runs = outcome.enforced ? [outcome, outcome.enforced] : [outcome];
  const broken = PROMISES.flatMap((promise) =>
    runs
      .flatMap(promise)
      .slice(0, 1)
      .map((how) => `seed ${seed}, ${promise.name}: ${how}`),
  );
  return { broken, served: outcome.sent.filter(({ response }) => response?.status === 200).length };
}

test("every promise holds for any config and any traffic", { timeout: 90_000 + (last - first) * 2000 }, async () => {
  const broken = [];
  let served = 0;
  for (let seed = first; seed <= last; seed++) {
    const result = await brokenBy(seed);
    broken.push(...result.broken);
    served += result.served;
  }
  expect(broken.join("\n")).toBe("");
  // A gateway that refused everything would keep most of the promises.
  expect(served).toBeGreaterThan((last - first) * 20);
});
