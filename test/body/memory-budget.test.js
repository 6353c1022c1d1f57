import { expect, test } from "vitest";
import { MemoryBudget } from "../../src/body/memory-budget.ts";
import { seeded } from "../support/random.js";

const MB = 2 ** 20;
const share = (most, expiresAt = 1e9) => ({ bytes: 0, most, movedAt: 0, expiresAt });

test("a share that is never returned is taken back when it expires", () => {
  const budget = new MemoryBudget(10, 10);
  const [lost, next] = [share(10, 100), share(10, 900)];
  expect([budget.grow(lost, 8, 0), budget.grow(next, 3, 99), budget.grow(next, 10, 100)]).toEqual([true, false, true]);
  budget.release(lost);
  expect(budget.grow(share(10, 900), 1, 101)).toBe(false);
});

test("an upload that has stalled takes only the bytes that it has sent", () => {
  const budget = new MemoryBudget(28 * MB, 24 * MB);
  const next = share(24 * MB);
  budget.grow(share(24 * MB), 6 * MB, 0);
  expect([budget.grow(next, 3 * MB, 10), budget.grow(next, 5 * MB, 10)]).toEqual([true, false]);
  expect([budget.grow(next, 22 * MB, 1100), budget.grow(next, 23 * MB, 1100)]).toEqual([true, false]);
});

test("uploads that keep coming all finish, within the budget", () => {
  const random = seeded(2);
  for (let run = 0; run < 20; run++) {
    const budget = new MemoryBudget(28 * MB, 24 * MB);
    let open = Array.from({ length: 30 }, () => ({ ...share(24 * MB), size: (1 + random.below(24)) * MB }));
    for (let step = 0; step < 200_000 && open.length > 0; step++) {
      const upload = random.pick(open);
      budget.grow(upload, Math.min(upload.size, upload.bytes + MB / 4), 0);
      if (open.reduce((sum, { bytes }) => sum + bytes, 0) > 28 * MB) expect.unreachable();
      if (upload.bytes < upload.size) continue;
      budget.release(upload);
      open = open.filter((other) => other !== upload);
    }
    expect(open).toEqual([]);
  }
});
