import http from "node:http";
import { expect, onTestFinished, test } from "vitest";
import { eventually, listen, request, sleep } from "./support/http.js";
import { borrowRuntime } from "./support/shared-runtime.js";

const stores = ["GATEWAY_KV", "GATEWAY_DB", "LIMITER"];

const COUNTS_VISITS = `
  import { DurableObject } from "cloudflare:workers";
  import { createGateway } from "envelope-gateway";
  export class Limiter extends DurableObject {
    visit() {
      const visits = this.ctx.storage.kv.get("visits") ?? 0;
      this.ctx.storage.kv.put("visits", visits + 1);
      return visits;
    }
  }
  export default {
    async fetch(request, { GATEWAY_KV, GATEWAY_DB, LIMITER }) {
      await GATEWAY_DB.exec("CREATE TABLE IF NOT EXISTS visits (n)");
      const visits = {
        package: createGateway.visits ?? 0,
        global: globalThis.visits ?? 0,
        kv: Number(await GATEWAY_KV.get("visits")),
        database: await GATEWAY_DB.prepare("SELECT count(*) AS n FROM visits").first("n"),
        object: await LIMITER.getByName("one").visit(),
      };
      createGateway.visits = 1;
      globalThis.visits = 1;
      await GATEWAY_KV.put("visits", "1");
      await GATEWAY_DB.exec("INSERT INTO visits VALUES (1)");
      return Response.json(visits);
    },
  };`;

const NEVER_RESTS = `
  async function work(url) {
    while (true) {
      console.log("working");
      await fetch(url).catch(() => {});
      await scheduler.wait(5);
    }
  }
  export default {
    async fetch(request, env, context) {
      if (request.url.endsWith("/throw")) throw new Error("a bug");
      context.waitUntil(work(env.URL));
      return new Response();
    },
  };`;

test("a gateway finds nothing that the one before it kept", async () => {
  const visits = (count) => ({ package: count, global: count, kv: count, database: count, object: count });
  for (let turn = 0; turn < 2; turn++) {
    const runtime = borrowRuntime({ stores, lines: [] });
    const { url } = await runtime.start(COUNTS_VISITS);
    expect((await request(url, "/")).json).toEqual(visits(0));
    expect((await request(url, "/")).json).toEqual(visits(1));
    await runtime.release();
  }
});

test("a gateway's log has its own lines and the runtime's, and its work ends with its test", async () => {
  let calls = 0;
  const origin = await listen(http.createServer((_, response) => response.end(String(++calls))));
  const lines = { earlier: [], later: [] };
  const earlier = borrowRuntime({ stores, lines: lines.earlier, vars: { URL: origin } });
  const { url } = await earlier.start(NEVER_RESTS);
  await request(url, "/");
  await request(url, "/throw");
  await eventually(() => lines.earlier.join()).toMatch(/working.*Uncaught.*a bug/s);
  await eventually(() => calls).toBeGreaterThan(0);
  await earlier.release();

  const later = borrowRuntime({ stores, lines: lines.later });
  onTestFinished(() => later.release());
  await later.start(COUNTS_VISITS);
  const callsAtEnd = calls;
  await sleep(300);
  expect(lines.later).toEqual([]);
  // One may have been on its way.
  expect(calls).toBeLessThanOrEqual(callsAtEnd + 1);
});
