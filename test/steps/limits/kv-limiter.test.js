import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { simulateKv } from "../../support/kv-simulation.js";

beforeEach(() => vi.useFakeTimers({ now: Date.UTC(2027, 5, 10) }));
afterEach(() => vi.useRealTimers());

const allowance = { limit: 100, window: 60_000 };
const simulate = (options) =>
  simulateKv({ allowance, requests: 1000, ms: 200_000, advance: vi.advanceTimersByTimeAsync, ...options });

test.each([
  [1, 60_000, 100],
  [4, 1000, 130],
  [16, 1000, 160],
  [4, 60_000, 400],
  [16, 60_000, 400],
])(
  "%i isolates with a lag of %i ms admit at most %i of a limit of 100, and keep to KV's limits",
  async (isolates, lagMs, most) => {
    const { fullest, refused, errors } = await simulate({ isolates, lagMs });
    expect([refused, errors]).toEqual([0, []]);
    expect(fullest).toBeGreaterThanOrEqual(100);
    expect(fullest).toBeLessThanOrEqual(most);
  },
);

test.each([
  [{ limit: 10, window: 2000 }, 20_000],
  [{ limit: 4000, window: 86_400_000 }, 86_400_000],
])("one isolate is exact under %j, within KV's limits", async (allowance, ms) => {
  expect(await simulate({ isolates: 1, lagMs: 0, allowance, requests: 5000, ms })).toMatchObject({
    fullest: allowance.limit,
    refused: 0,
  });
});
