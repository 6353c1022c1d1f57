import { KvLimiter } from "../../src/steps/limits/kv-limiter.ts";
import { fullestWindow, productionKv } from "./doubles.js";
import { seeded } from "./random.js";

/**
 * Offers one subject's requests, evenly spaced, to isolates chosen at random. Each isolate is in a place of its own
 * and sees the others' writes after `lagMs`. `advance` moves simulated time on.
 */
export async function simulateKv({ isolates, lagMs, allowance, requests, ms, advance }) {
  const random = seeded(isolates);
  const kv = productionKv(lagMs);
  const errors = [];
  const pool = Array.from({ length: isolates }, (_, place) => ({
    limiter: new KvLimiter("subject"),
    link: { kv: kv.at(place), defer: () => {}, onError: (error) => errors.push(error) },
  }));
  const admissions = [];
  for (let sent = 0; sent < requests; sent++) {
    const { limiter, link } = random.pick(pool);
    limiter
      .load(link)
      .then(() => limiter.take(allowance, link).admitted && admissions.push({ from: Date.now(), to: Date.now() }));
    await advance(ms / requests);
  }
  await advance(5000);
  return { fullest: fullestWindow(admissions, allowance.window), ...kv.counts, errors };
}
