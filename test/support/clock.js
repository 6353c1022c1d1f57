import { setImmediate } from "node:timers/promises";
import { onTestFinished, vi } from "vitest";

/** Simulated time, a millisecond a step. Vitest's fake timers slow to a crawl with thousands of timers open. */
export function simulatedClock(start) {
  let now = start;
  const due = new Map();
  const real = Date.now;
  Date.now = () => now;
  vi.stubGlobal("setTimeout", (run, ms) => {
    const at = now + Math.max(0, Math.ceil(ms));
    const timer = { run };
    if (!due.has(at)) due.set(at, []);
    due.get(at).push(timer);
    return timer;
  });
  vi.stubGlobal("clearTimeout", (timer) => Object.assign(timer, { run: undefined }));
  onTestFinished(() => {
    Date.now = real;
    vi.unstubAllGlobals();
  });
  const settle = async () => {
    for (await setImmediate(); due.has(now); await setImmediate()) {
      const timers = due.get(now);
      due.delete(now);
      for (const timer of timers) timer.run?.();
    }
  };
  const step = async () => {
    await settle();
    now++;
    await settle();
  };
  return {
    step,
    async runOut() {
      while (due.size > 0) await step();
    },
  };
}
