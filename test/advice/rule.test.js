import { beforeAll, expect, test } from "vitest";
import { buildGateway } from "../model/platform.js";
import { seeded } from "../support/random.js";
import { play } from "./run.js";
import { answerOf, drawScenario } from "./scenario.js";

const [FIRST, LAST] = /-/.test(process.env.ADVICE_SEEDS)
  ? process.env.ADVICE_SEEDS.split("-")
  : [1, process.env.ADVICE_SEEDS ?? 40];
const runs = [];

beforeAll(async () => {
  const gateway = await buildGateway();
  for (let seed = Number(FIRST); seed <= Number(LAST); seed++) {
    const random = seeded(seed);
    runs.push({ seed, ...(await play(gateway, random, drawScenario(random))) });
  }
}, 600_000);

/** What `faultsIn` finds in each run, with the seed that plays it again. */
const faults = (faultsIn) => runs.flatMap((run) => faultsIn(run).map((fault) => `seed ${run.seed}: ${fault}`));
const described = ({ method, path, headers }) => `${method} ${path} ${JSON.stringify(headers)}`;
const strangersWho = (isFault) =>
  faults((run) => run.strangers.filter((one, at) => isFault(run, at, one)).map(described));
const mayRead = ({ status, headers }, page) =>
  status === 200 && [page, "*"].includes(headers["access-control-allow-origin"]);
const succeeds = (outcome, { headers }, origin) =>
  outcome.status === 200 && (!mayRead(origin, headers.origin) || !headers.origin || mayRead(outcome, headers.origin));

test("the pasted config loads", () => {
  expect(faults(({ after }) => (after.burst.status === 500 ? ["500"] : []))).toEqual([]);
});

test("nothing that the running config refuses gets past the pasted one", () => {
  expect(strangersWho(({ before, after }, at) => !before.strangers[at].reached && after.strangers[at].reached)).toEqual(
    [],
  );
});

test("the paste opens nothing to callers without a key that the origin guards", () => {
  // No route can match ids alone, so the report warns of a name beside them that left no evidence.
  const isWarnedOf = ({ objected, findings }, { path }) =>
    path.startsWith("/users/me") &&
    !objected.has("/users/me") &&
    findings.notes.some((note) => note.includes("/users/me"));
  const isOpened = (run, at, request) =>
    request.isKeyless &&
    !run.unadvised.strangers[at].reached &&
    run.after.strangers[at].reached &&
    !isWarnedOf(run, request);
  expect(strangersWho(isOpened)).toEqual([]);
});

test("the paste lets no page read what the origin keeps from it", () => {
  const isExposed = ({ origin, after }, at, request) => {
    const page = request.headers.origin;
    return page && mayRead(after.strangers[at], page) && !mayRead(answerOf(origin, request), page);
  };
  expect(strangersWho(isExposed)).toEqual([]);
});

test("only a key's own traffic raises the limit of keys, and only where that is not enforced", () => {
  const isRaised = ({ hasHeavyKey, findings, before, after }) =>
    (findings.suggested.rateLimit && !hasHeavyKey) || (before.burst.status === 429 && after.burst.status === 200);
  expect(faults((run) => (isRaised(run) ? [JSON.stringify(run.findings.suggested.rateLimit)] : []))).toEqual([]);
});

/** The real requests that were served while they were observed, still are, and are refused after the paste. */
function broken({ real, origin, watched, before, after }) {
  return real.filter((request, at) => {
    const answer = answerOf(origin, request);
    const worked = succeeds(watched[at], request, answer) && succeeds(before.real[at], request, answer);
    return worked && !succeeds(after.real[at], request, answer);
  });
}

test("every real caller still succeeds, or is named as the operator's choice", () => {
  const unnamed = (run) => {
    const choices = run.findings.would_refuse.flatMap((row) => row.choices).join("\n");
    // What an earlier config did not object to has left no evidence.
    if (run.running !== run.observed) return [];
    return broken(run)
      .filter(({ names }) => !names.some((name) => choices.includes(name)))
      .map(described);
  };
  expect(faults(unnamed)).toEqual([]);
});

test("under a config with one route, callers that the origin plainly served need no choice", () => {
  const isPlain = ({ running, observed }) =>
    running === observed && !running.routes && !running.openapi && running.observe === true;
  const isDoubtful = ({ path, headers }) => path === "/20301" || "x-client" in headers;
  const plain = runs.filter(isPlain);
  expect(plain.length > 0 || runs.length < 20).toBe(true);
  expect(
    faults((run) =>
      isPlain(run)
        ? broken(run)
            .filter((one) => !isDoubtful(one))
            .map(described)
        : [],
    ),
  ).toEqual([]);
});

test("every sample id from the journal has a record", () => {
  expect(faults(({ unexplained }) => unexplained)).toEqual([]);
});
