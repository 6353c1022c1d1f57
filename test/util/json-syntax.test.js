import { expect, test } from "vitest";
import { tryJson } from "../../src/util/json.ts";
import { scanJson } from "../../src/util/json-syntax.ts";
import { seeded } from "../support/random.js";

test("the scanner finds a fault exactly where JSON.parse finds one", () => {
  const random = seeded(4);
  const pieces = [...'{}[],: \n"\\-', '"a"', '"a":', '"\\u00e9\\n"', "1", "0", "1.5e3", "true", "nul", "[]", "{}"];
  let valid = 0;
  for (let run = 0; run < 50_000; run++) {
    const text = random.list(6, () => random.pick(pieces)).join("");
    valid += tryJson(text) !== undefined;
    if ((scanJson(text) === undefined) !== (tryJson(text) !== undefined)) expect.fail(JSON.stringify(text));
  }
  expect(valid).toBeGreaterThan(1000);
  expect(['{"a":1,}', '{"a" 1}', "[1] x", '["a', '{"a":[1,{"b":null}]}'].map((text) => scanJson(text))).toEqual([
    7,
    5,
    4,
    3,
    undefined,
  ]);
});
