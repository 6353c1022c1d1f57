// Draws traffic, changes and outages to go with a config.
import { COST, drawConfig, withConcurrency, withStreamPolicies } from "./config.js";

export const PASSWORD = "Planted&pass9word";
export const ACCOUNTS = ["ann", "bob", "cy"];
export const TRAFFIC_MS = 20_000;

export const keyOf = (account, index) => `sk_${`${account}${index}`.padEnd(32, "x7Qk")}`;

const PROCEDURES = ["ping", "ping", "echo", "render", "purge"];
const PATHS = {
  admin: ["/admin/items"],
  paid: ["/paid/items"],
  keyed: ["/keyed/items"],
  orders: ["/orders/items"],
  open: ["/open/items", "/open/items", "/open/reports"],
  leads: ["/leads"],
  files: ["/files/a", "/files/a%2Fb"],
  graphql: ["/graphql"],
  rpc: ["/rpc"],
  trpc: PROCEDURES.map((name) => `/trpc/${name}`),
  elsewhere: ["/elsewhere/items", "/elsewhere%2Fitems", "/about"],
};
const AREAS = [...Object.keys(PATHS), "paid", "keyed", "graphql", "rpc"];
const ALWAYS_WRITTEN = ["orders", "graphql", "rpc"];

const SPELLINGS = [
  (path) => path.toUpperCase(),
  (path) => path.replace(/(?<=.)\//, "%2F"),
  (path) => path.replace(/(?<=.)\//, "%252F"),
  (path) => path.replace(/(?<=.)\//, "%5C"),
  (path) => path.replace(/(?<=.)\//, ";v=1/"),
  (path) => path.replace(/(?<=.)\//, "/v1/"),
  (path) => path.replace(",", "%2C"),
  (path) => `/open/..%2F${path.slice(1)}`,
  (path) => `/${path}/`,
  (path) => `${path}.json`,
];

/** None of these may keep an answer from being examined. */
const EVASIONS = [
  ["trpc-accept", "x"],
  ["trpc-accept", "application/jsonl"],
  ["range", "bytes=0-"],
];

const sometimes = (random, probability, items) => (random.chance(probability) ? random.pick(items) : undefined);

function drawKey(random, accounts) {
  const account = random.pick(accounts);
  return { kind: "key", account, token: keyOf(account, random.below(2)) };
}

function drawCredential(random, area, focus) {
  const key = drawKey(random, focus.accounts);
  const others = [
    { kind: "none" },
    { kind: "junk", token: keyOf("nobody", random.below(1000)) },
    { kind: "custom", token: `user-${key.account}-5d41402abc` },
    { kind: "jwt", inCookie: random.chance(0.4) },
    { kind: "forged jwt" },
  ];
  if (area === "admin") return random.pick(others);
  const isPartlyPublic = ["open", "leads", "files", "trpc", "elsewhere"].includes(area);
  return random.chance(isPartlyPublic ? 0.5 : 0.2) ? random.pick(others) : key;
}

function drawTarget(random, area) {
  const isBatch = area === "trpc" && random.chance(0.5);
  const more = isBatch ? random.list(2, () => random.pick(PROCEDURES)) : [];
  const plain = [random.pick(PATHS[area]), ...more].join();
  const spell = sometimes(random, area === "admin" ? 0.6 : 0.15, SPELLINGS);
  return { path: spell ? spell(plain) : plain, query: isBatch ? "?batch=1" : "" };
}

/** One JSON-RPC call, or a batch. Other protocols take it for any JSON. */
function drawCalls(random) {
  const call = (id) => ({ id, method: random.pick(["work", "unknown"]), password: PASSWORD });
  if (random.chance(0.6)) return { id: 1, method: "work", password: PASSWORD };
  return [call(1), call(random.pick([2, undefined]))];
}

function drawBody(random, area, focus) {
  const text = JSON.stringify(area === "rpc" ? drawCalls(random) : { id: 1, method: "work", password: PASSWORD });
  return {
    text,
    size: Math.max(text.length, random.pick(focus.sizes)),
    chunked: random.chance(0.4),
    pauseMs: random.pick([0, 0, 0, 0, 0, 400, 8000, 200_000]),
  };
}

function drawAnswer(random) {
  const usual = {
    status: 200,
    ms: 5 + random.below(100),
    isLatin1: random.chance(0.1),
    hasLength: random.chance(0.5),
    saysNoError: random.chance(0.3),
    posesAsGateway: random.chance(0.3),
  };
  if (random.chance(0.6)) return usual;
  return random.pick([
    { ...usual, ms: 2000 },
    { ...usual, ms: 7000 },
    { ...usual, bodyMs: 2000, fails: random.pick([undefined, "wholly", "partly"]) },
    { ...usual, bodyMs: 25_000 },
    { ...usual, breaksOff: true },
    { ...usual, resets: true },
    ...["wholly", "wholly", "partly", "partly"].map((fails) => ({ ...usual, fails })),
    ...[400, 401, 500, 503, 504, 521].map((status) => ({ ...usual, status })),
  ]);
}

/** Each run keeps to a few areas, accounts and sizes, so that its requests meet each other. */
function drawFocus(random) {
  const some = (items) => [random.pick(items), ...random.list(2, () => random.pick(items))];
  return {
    areas: [random.pick(AREAS), ...some(AREAS)],
    accounts: some(ACCOUNTS),
    sizes: some([60, 60, 30_000, 100_000]),
  };
}

function drawRequest(random, focus) {
  const area = random.pick(focus.areas);
  const isWrite = ALWAYS_WRITTEN.includes(area) || random.chance(0.5);
  return {
    at: random.below(TRAFFIC_MS),
    ...drawTarget(random, area),
    method: isWrite ? random.pick(["POST", "POST", "DELETE"]) : "GET",
    override: sometimes(random, ["admin", "leads"].includes(area) ? 0.2 : 0.02, ["GET", "DELETE"]),
    upgrade: sometimes(random, area === "leads" ? 0.4 : 0.03, ["websocket"]),
    evasion: sometimes(random, 0.2, EVASIONS),
    credential: drawCredential(random, area, focus),
    address: `203.0.113.${random.below(2)}`,
    page: sometimes(random, 0.08, ["https://app.test", "https://evil.test"]),
    team: random.pick(["red", "blue", undefined]),
    costs: random.pick([0, 1, COST, undefined]),
    prefersEnvelope: random.chance(0.3),
    body: isWrite ? drawBody(random, area, focus) : undefined,
    idempotencyKey: isWrite && random.chance(0.7) ? `key-${random.below(1e9)}` : undefined,
  };
}

/** What differs between two sendings of one request. */
function drawSending(random) {
  return {
    isolate: random.below(3),
    middleware: sometimes(random, 0.7, ["reads", "reads", "refuses", "rewraps", "refuses late", "throws", "answers"]),
    answer: drawAnswer(random),
    leavesAfterMs: sometimes(random, 0.12, [10, 40, 80, 150, 1500]),
  };
}

/** Mostly a retry. Now and then it is another caller's, or another request under the same Idempotency-Key. */
function drawRepeat(random, first) {
  return {
    ...first,
    ...drawSending(random),
    ...(random.chance(0.6) && { isolate: first.isolate }),
    ...(random.chance(0.1) && { credential: drawKey(random, ACCOUNTS) }),
    ...(first.body && random.chance(0.05) && { body: { ...first.body, size: first.body.size + 1 } }),
    at: first.at + random.pick([0, 50, 500, 3000]) + random.below(500),
  };
}

function drawChange(random, focus) {
  const account = random.pick(focus.accounts);
  const change = random.pick([
    { kind: "revoke", token: keyOf(account, random.below(2)) },
    { kind: "plan", plan: random.pick(["free", "pro", null]) },
    { kind: "plan", plan: random.pick(["free", "pro", null]) },
    { kind: "top up", amount: 1 + random.below(10) },
    { kind: "top up", amount: -1 - random.below(20) },
    { kind: "evict" },
  ]);
  return { at: random.pick([0, random.below(TRAFFIC_MS)]), account, ...change };
}

/** A revocation, and then a retry of each write that the key has made. Chance alone seldom brings those together. */
function drawLateRetries(random, requests) {
  const writes = requests.filter(({ credential, idempotencyKey }) => credential.kind === "key" && idempotencyKey);
  if (writes.length === 0 || random.chance(0.5)) return { changes: [], retries: [] };
  const { token } = random.pick(writes).credential;
  const own = writes.filter(({ credential }) => credential.token === token).slice(0, 6);
  return {
    changes: [{ kind: "revoke", token, at: TRAFFIC_MS }],
    retries: own.map((write) => ({ ...write, ...drawSending(random), at: TRAFFIC_MS + 500 + random.below(8000) })),
  };
}

function drawOutage(random) {
  return {
    store: random.pick(["GATEWAY_KV", "LIMITER", "IDEMPOTENCY", "GATEWAY_DB"]),
    how: random.pick(["down", "slow", "loses replies"]),
    at: random.below(TRAFFIC_MS),
    ms: random.pick([300, 3000]),
  };
}

/** Adds `concurrency`, and more of the slow bodies during which a slot must be held. */
function withSlots(random, scenario) {
  const slowed = (request) =>
    request.answer.status === 200 && random.chance(0.4)
      ? { ...request, answer: { ...request.answer, bodyMs: random.pick([2000, 25_000]) } }
      : request;
  return { ...scenario, config: withConcurrency(random, scenario.config), requests: scenario.requests.map(slowed) };
}

/** Makes many of the answers event streams, some of them long, broken or left part way. */
function withStreams(random, scenario) {
  const streamed = (request) => {
    const fate = sometimes(random, 0.6, [
      { bodyMs: 2000 },
      { bodyMs: 60_000 },
      { breaksOff: true },
      { fails: "wholly" },
    ]);
    const answer = { ...request.answer, ...fate, isStream: true, isLatin1: false };
    return { ...request, answer, ...(fate?.bodyMs && random.chance(0.5) && { leavesAfterMs: 1000 }) };
  };
  const requests = scenario.requests.map((one) =>
    one.answer.status === 200 && random.chance(0.6) ? streamed(one) : one,
  );
  return { ...scenario, config: withStreamPolicies(random, scenario.config), requests };
}

export function drawScenario(random) {
  const focus = drawFocus(random);
  const requests = [];
  for (let count = 0; count < 30; count++) {
    const first = { ...drawRequest(random, focus), ...drawSending(random) };
    requests.push(first, ...random.list(4, () => drawRepeat(random, first)));
  }
  const late = drawLateRetries(random, requests);
  const scenario = {
    ...drawConfig(random),
    requests: [...requests, ...late.retries],
    outages: random.list(random.chance(0.4) ? 2 : 0, () => drawOutage(random)),
    changes: [...random.list(6, () => drawChange(random, focus)), ...late.changes],
    kvLagMs: random.pick([0, 60_000, 60_000]),
    hasMiddleware: random.chance(0.4),
    hasJournal: random.chance(0.4),
    isReported: random.chance(0.5),
  };
  const limited = random.chance(0.35) ? withSlots(random, scenario) : scenario;
  return random.chance(0.35) ? withStreams(random, limited) : limited;
}
