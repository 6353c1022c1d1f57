import { expect, test } from "vitest";
import { startGateway } from "../../support/gateway.js";
import { answerJson, auth, collect, eventually, open, sleep } from "../../support/http.js";
import { seeded } from "../../support/random.js";

test("no answer that a client received is lost, changed or run again, through races, drops and kills", async () => {
  const random = seeded(9);
  const answers = new Map();
  const faults = [];
  let runs = 0;
  const origin = ({ headers }, response) => {
    const key = headers["idempotency-key"];
    if (answers.has(key)) faults.push(`${key} ran again`);
    const run = ++runs;
    setTimeout(() => answerJson(response, 201, { key, run }), random.below(150));
  };
  const gateway = await startGateway({ idempotency: { mode: "required", lease: "4s" }, rateLimit: false }, { origin });

  async function attempt(key, drop) {
    const { outgoing, answer } = open(gateway.url, "/", {
      headers: { ...auth("a"), "idempotency-key": key, "content-length": 2 },
    });
    outgoing.end("{}");
    if (drop) setTimeout(() => outgoing.destroy(new Error("dropped")), random.below(100));
    const response = await answer.then(collect).catch(() => undefined);
    outgoing.destroy();
    if (response?.status !== 201) return false;
    if ((answers.get(key) ?? response.text) !== response.text) faults.push(`${key} changed`);
    answers.set(key, response.text);
    return true;
  }
  async function client(key) {
    for (let tries = 0; tries < 200; tries++) {
      if (await attempt(key, random.chance(0.3))) return;
      await sleep(200);
    }
  }

  const clients = [];
  for (let round = 0; round < 3; round++) {
    const before = runs;
    for (let index = 0; index < 36; index++)
      clients.push(sleep(index * 15).then(() => client(`${round}-${Math.floor(index / 3)}`)));
    await eventually(() => runs).toBeGreaterThanOrEqual(before + 7);
    await gateway.crash();
  }
  await Promise.all(clients);
  await gateway.crash();
  for (const key of answers.keys()) expect(await attempt(key, false)).toBe(true);
  expect([answers.size, faults]).toEqual([36, []]);
});
