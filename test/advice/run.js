// Observes a scenario's traffic through the real pipeline, pastes what the report says, and sends it all again.
import { findingsIn } from "../../src/admin-client/report/findings.ts";
import { seenInJournal } from "../../src/admin-client/report/from-journal.ts";
import { Tally } from "../../src/cli/report/tally.ts";
import { Platform } from "../model/platform.js";
import { durableObjects, journalDatabase, laggingKv } from "../model/stores.js";
import { answerOf } from "./scenario.js";

const ADMIN_TOKEN = "planted-admin-token-5f2c9e71b8a04d63";
const atOnce = async (work) => structuredClone(work());

/** One Worker with one set of stores, on which configs are deployed in turn. */
function deployment(gateway, random, { origin, from }) {
  const platform = new Platform(gateway, random);
  let calls = 0;
  const { createGateway, Limiter } = platform.isolate(async (url, init) => {
    calls++;
    await new Response(init.body).arrayBuffer();
    const { pathname, search } = new URL(url);
    const request = {
      method: init.method,
      path: pathname + search,
      headers: Object.fromEntries(new Headers(init.headers)),
    };
    const { status, headers } = answerOf(origin, request);
    return new Response(init.method === "HEAD" ? null : "{}", {
      status,
      headers: { "content-type": "application/json", ...headers },
    });
  });
  const env = {
    ADMIN_TOKEN,
    GATEWAY_KV: laggingKv(platform, atOnce, 0)(0),
    LIMITER: durableObjects(platform, atOnce, Limiter).binding,
  };
  const journal = from === "journal" ? journalDatabase(platform, async (work) => work()).db : undefined;

  async function call(app, request, bindings) {
    let response;
    const invocation = platform.invoke();
    invocation.run(async () => {
      response = await app.fetch(request, bindings);
    });
    while (!response) await platform.runFor(5);
    return response;
  }

  async function deploy(config, { isJournaled = false } = {}) {
    // The limits' windows start afresh.
    await platform.runFor(120_000);
    const app = createGateway(config);
    const bindings = isJournaled ? { ...env, GATEWAY_DB: journal } : env;
    const admin = (path) =>
      call(
        app,
        new Request(`https://api.test/_gateway/admin${path}`, { headers: { authorization: `Bearer ${ADMIN_TOKEN}` } }),
        bindings,
      );
    /** What became of the last of a request's sendings. */
    const send = async ({ method, path, headers, size, times = 1 }, index) => {
      const all = { ...headers, "cf-connecting-ip": `203.0.113.${index}`, ...(size && { "content-length": size }) };
      let outcome;
      for (let count = 0; count < times; count++) {
        const before = calls;
        const request = new Request(`https://api.test${path}`, {
          method,
          headers: all,
          body: size && new Uint8Array(size),
        });
        const { status, headers: answered } = await call(app, request, bindings);
        outcome = { status, reached: calls > before, headers: Object.fromEntries(answered) };
      }
      return outcome;
    };
    const sendAll = async (requests) => {
      const outcomes = [];
      for (const [index, request] of requests.entries()) outcomes.push(await send(request, index));
      // What is counted in the background ends too.
      await platform.runFor(120_000);
      return outcomes;
    };
    return { admin, sendAll };
  }
  return { deploy, lines: platform.lines };
}

function seenInLog(lines) {
  const tally = new Tally();
  for (const line of lines) tally.add(JSON.parse(line));
  return tally.seen();
}

function pasted({ observe, ...config }, { suggested, suggested_routes }) {
  const routes = suggested_routes.length > 0 ? { routes: [...suggested_routes, ...(config.routes ?? [])] } : {};
  return { ...config, ...suggested, ...routes };
}

export async function play(gateway, random, scenario) {
  const { observed, running, from, real, junk, strangers, burst } = scenario;
  const { deploy, lines } = deployment(gateway, random, scenario);
  const isJournaled = from === "journal";
  const watched = await (await deploy(observed, { isJournaled })).sendAll([...real, ...junk]);

  const objections = lines.map((line) => JSON.parse(line)).filter(({ guard }) => guard === "auth");
  const objected = new Set(objections.map(({ path }) => path));

  const { admin } = await deploy(running, { isJournaled });
  const listEvidence = async () => (await admin("/evidence?since=7d")).json();
  const findings = findingsIn(isJournaled ? await seenInJournal({ listEvidence }) : seenInLog(lines));
  const samples = isJournaled
    ? [...findings.would_refuse, ...findings.refused_now].map((row) => row.sample_request_id)
    : [];
  const unexplained = [];
  for (const id of samples.filter(Boolean)) if ((await admin(`/requests/${id}`)).status !== 200) unexplained.push(id);

  const outcomesUnder = async (config) => {
    const { sendAll } = await deploy(config);
    return { real: await sendAll(real), strangers: await sendAll(strangers), burst: (await sendAll([burst]))[0] };
  };
  const config = pasted(running, findings);
  return {
    ...scenario,
    watched,
    objected,
    findings,
    unexplained,
    before: await outcomesUnder(running),
    unadvised: await outcomesUnder({ ...running, observe: false }),
    after: await outcomesUnder(config),
  };
}
