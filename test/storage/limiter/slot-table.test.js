import { expect, test } from "vitest";
import { SLOT_MS, SlotTable } from "../../../src/storage/limiter/slot-table.ts";
import { memoryStorage } from "../../support/doubles.js";
import { seeded } from "../../support/random.js";

const ONE = { pool: "a", limit: 1 };

test("a slot ends exactly when its time is up, and its row with it", () => {
  const storage = memoryStorage();
  const table = new SlotTable(storage);
  table.hold("first", "a", 0);
  expect([table.hasRoom("second", ONE, SLOT_MS - 1), table.hasRoom("second", ONE, SLOT_MS)]).toEqual([false, true]);
  expect(storage.rows.size).toBe(0);
});

test("a call that arrives after the release holds nothing", () => {
  const table = new SlotTable(memoryStorage());
  table.release("late");
  expect(table.hold("late", "a", 0)).toBe(false);
  expect(table.hasRoom("next", ONE, 0)).toBe(true);
});

test("the count is that of the live slots, through renewals, changes of pool and evictions", () => {
  const random = seeded(1);
  const storage = memoryStorage();
  const expected = new Map();
  let table = new SlotTable(storage);
  let now = 0;
  for (let step = 0; step < 3000; step++) {
    now += random.below(5000);
    // Ids move on, since a released one is never used again.
    const id = random.pick([`new ${step}`, ...[...expected.keys()].slice(-8)]);
    const pool = random.pick(["a", "b"]);
    if (random.chance(0.05)) table = new SlotTable(storage);
    const others = [...expected].filter(([other, slot]) => other !== id && slot.pool === pool && slot.until > now);
    expect(table.hasRoom(id, { pool, limit: others.length }, now)).toBe(false);
    expect(table.hasRoom(id, { pool, limit: others.length + 1 }, now)).toBe(true);
    if (random.chance(0.85)) {
      table.hold(id, pool, now);
      expected.set(id, { pool, until: now + SLOT_MS });
    } else {
      table.release(id);
      expected.delete(id);
    }
  }
});
