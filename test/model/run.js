// Runs one seed, and checks every promise.
import { seeded } from "../support/random.js";
import { play } from "./play.js";
import { PROMISES } from "./promises.js";
import { drawScenario } from "./scenario.js";

export const USUAL_SEEDS = 60;

/** `broken` has the first way in which each promise was broken. A config that observes is played again, enforced. */
export async function runSeed(gateway, seed) {
  const scenario = drawScenario(seeded(seed));
  const run = await play(gateway, scenario, seed);
  if (scenario.config.observe)
    run.enforced = await play(gateway, { ...scenario, config: { ...scenario.config, observe: false } }, seed);
  const runs = run.enforced ? [run, run.enforced] : [run];
  const broken = PROMISES.flatMap((promise) => {
    const [how] = runs.flatMap(promise);
    return how === undefined ? [] : `seed ${seed}, ${promise.name}: ${how}`;
  });
  return { broken, served: run.sent.filter(({ response }) => response?.status === 200).length };
}
