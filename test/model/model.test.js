// MODEL_SEEDS=5000 runs that many seeds, and MODEL_SEEDS=17-17 a range.
import { expect, test } from "vitest";
import { buildGateway } from "./platform.js";
import { brokenBy, USUAL_SEEDS } from "./run.js";

const [last, first = 1] = (process.env.MODEL_SEEDS ?? `${USUAL_SEEDS}`).split("-").map(Number).reverse();

test("every promise holds for any config and any traffic", { timeout: 90_000 + (last - first) * 2000 }, async () => {
  const gateway = await buildGateway();
  const broken = [];
  for (let seed = first; seed <= last; seed++) broken.push(...(await brokenBy(gateway, seed)));
  expect(broken.join("\n")).toBe("");
});
