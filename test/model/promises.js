// What the manual promises. Each function is given a run, and returns the ways in which it broke the promise.
import { fullestWindow } from "../support/doubles.js";
import { ADMIN_TOKEN, JWTS } from "./run.js";
import { ACCOUNTS, COST, JWT_SECRET, ORIGIN_SECRET, PASSWORD } from "./scenario.js";

const LEASE_MS = 5000;
/** How long a call can be under way, or be repeated in the background, after an outage. */
const AFTER_OUTAGE_MS = 16_000;
const STORED = [200, 400];

const describe = ({ method, path, credential, at, response }) =>
  `${method} ${path} (${credential.kind}, at ${at} ms, answered ${response?.status})`;
const observes = ({ observe }, guard) => observe === true || (observe || []).includes(guard);
const isReplay = ({ response }) => response?.headers.has("idempotent-replay");
const callsOf = ({ sent }) => sent.flatMap((request) => request.calls.map((call) => ({ ...call, request })));
const linesOf = ({ lines }, event) => lines.map((line) => JSON.parse(line)).filter((line) => line.event === event);

function metOutage({ outages }, store, from, to = from) {
  return outages.some((outage) => outage.store === store && outage.from <= to && from <= outage.to + AFTER_OUTAGE_MS);
}

function guardsHold(run) {
  const hasCatchAll = run.config.routes.some(({ path }) => path === "/*");
  const isAllowed = ({ area, method, request: { credential, page, middleware } }) => {
    if (run.config.use && middleware === "refuses") return false;
    if (area === "paid" || area === "keyed") return credential.kind === "key";
    if (area !== "admin") return true;
    if (method !== "GET") return hasCatchAll;
    const isForged = credential.inCookie && page === "https://evil.test" && run.config.cors !== "pass";
    return credential.kind === "jwt" && !isForged;
  };
  return callsOf(run)
    .filter((call) => !isAllowed(call))
    .map(({ request }) => `${describe(request)} reached the origin`);
}

/** Requests that observing lets in use up credits, limits and keys, so only refusals that rest on no such state count. */
function observingRefusesNothingNew(run) {
  const stateless =
    /^(not_found|method_not|ambiguous|browser|missing|malformed|request_too|idempotency_key_req|http_408)/;
  const limited = observes(run.config, "rateLimit") ? /^(rate_limit|request_quota)/ : /^$/;
  const codes = new Map(linesOf(run, "request_failed").map((line) => [line.request_id, line.code ?? "none"]));
  return run.sent
    .filter(({ response }, index) => response?.status >= 400 && run.enforced?.sent[index].response?.status < 400)
    .filter(({ response }) =>
      [stateless, limited].some((kind) => kind.test(codes.get(response.headers.get("x-request-id")))),
    )
    .map((request) => `${describe(request)} succeeds when it is not observed`);
}

function writesRunOnce(run) {
  const writes = callsOf(run).filter(
    ({ ran, area, request }) => ran && request.idempotencyKey && /^(paid|orders)$/.test(area),
  );
  // Without a sound credential there is no caller for the key to belong to, and without its plain path perhaps no route.
  const isProtected = ({ request, headers }) =>
    /^\/(paid|orders)\/items$/.test(request.path) &&
    (headers.has("x-gateway-account") || (run.config.auth.mode === "format" && headers.has("authorization")));
  const groups = Object.values(Object.groupBy(writes.filter(isProtected), ({ request }) => request.idempotencyKey));
  const isFinal = ({ status, request }) =>
    STORED.includes(status) && !request.wasCutOff && !metOutage(run, "IDEMPOTENCY", request.sentAt, request.endedAt);
  return groups
    .filter((calls) =>
      calls.some((call) => isFinal(call) && calls.some((other) => other !== call && other.at >= call.at)),
    )
    .map(([{ request }]) => `${describe(request)} ran twice`);
}

function creditsAddUp(run) {
  return ACCOUNTS.flatMap((account) => {
    const served = callsOf(run).filter(
      ({ area, status, headers, failsInside }) =>
        area === "paid" && status < 400 && !failsInside && headers.get("x-gateway-account") === account,
    );
    const isUndisturbed = ({ sentAt, endedAt, wasCutOff }) =>
      !wasCutOff && !["LIMITER", "IDEMPOTENCY"].some((store) => metOutage(run, store, sentAt, endedAt));
    // An answer that came after the timeout costs nothing, unless it is kept for a retry.
    const isCertain = ({ request, at, answeredAt }) =>
      isUndisturbed(request) &&
      (request.idempotencyKey || request.response?.status < 400 || (!request.response && answeredAt - at < 1000));
    const isPossible = ({ request }) => request.idempotencyKey || !(request.response?.status >= 400);
    const chargeOf = ({ request }) => (isUndisturbed(request) && request.idempotencyKey) || request;
    const isVariable = run.config.routes.some(({ cost }) => cost?.header);
    const costOf = ({ request }) => (isVariable ? (request.costs ?? COST) : COST);
    const sumOf = (calls) =>
      [...new Map(calls.map((call) => [chargeOf(call), costOf(call)])).values()].reduce((sum, cost) => sum + cost, 0);
    const [least, most] = [isCertain, isPossible].map((kind) => sumOf(served.filter(kind)));
    const spent = run.toppedUp[account] - run.balances[account];
    const isRight = spent >= least && spent <= most && run.balances[account] >= 0;
    return isRight ? [] : `${account} paid ${spent} for successes that cost from ${least} to ${most}`;
  });
}

function noHoldOutlivesItsRequest(run) {
  return run.sent
    .filter(({ holds, wasCutOff }) => holds?.length > 0 && !wasCutOff)
    .filter(({ sentAt, endedAt }) => !metOutage(run, "LIMITER", sentAt, endedAt))
    .map((request) => `${describe(request)} left credits held`);
}

function limitsHold(run) {
  const hasPages = run.config.routes.some(({ path }) => path === "/:page");
  const admissions = run.sent.flatMap((request) => {
    const { response, calls, credential, address, sentAt } = request;
    if (!response || calls.length === 0 || metOutage(run, "LIMITER", sentAt, calls[0].at)) return [];
    const sizes = Array.from(response.headers.get("ratelimit-policy")?.matchAll(/q=(\d+)/g) ?? [], ([, size]) => +size);
    const account = calls[0].headers.get("x-gateway-account");
    const isPublic = calls[0].area === "open" || (hasPages && /^\/[^/]+$/.test(request.path) && !account);
    const key = isPublic ? address : (credential.token ?? `${credential.kind} ${address}`);
    const subjects = { key: `${account} ${key}`, account: account ?? key, ip: address, all: "" };
    return run.limits
      .filter(({ limit, store }) => sizes.includes(limit) && store !== "kv")
      .map((limit) => ({
        limit,
        name: `${limit.limit} by ${limit.by} ${subjects[limit.by] ?? request.team}`,
        from: sentAt,
        to: calls[0].at,
      }));
  });
  return Object.entries(Object.groupBy(admissions, ({ name }) => name))
    .filter(([, all]) => fullestWindow(all, Number.parseInt(all[0].limit.window, 10) * 1000) > all[0].limit.limit)
    .map(([name]) => `the limit of ${name} was exceeded`);
}

function revocationsHoldAtOnce(run) {
  const { rateLimit, plans } = run.config;
  const lists = [rateLimit, plans.free.rateLimit, plans.pro.rateLimit].map((list) => [list].flat());
  const asksAccount = (limit) => limit && limit.store !== "kv" && /key|account/.test(limit.by);
  const isLimited = lists.every((list) => list.some(asksAccount));
  const graceMs = run.limits.some(({ slack }) => slack) ? LEASE_MS : 0;
  const isPromised = ({ path }) => path === "/paid/items" || (path === "/keyed/items" && isLimited);
  return run.revocations.flatMap(({ token, from, at }) =>
    run.sent
      .filter((request) => request.credential.token === token && request.sentAt > at + graceMs && isPromised(request))
      .filter((request) => request.calls.length > 0 || isReplay(request))
      .filter(({ endedAt }) => !metOutage(run, "LIMITER", from, endedAt))
      .map((request) => `${describe(request)} was served with a revoked key`),
  );
}

function failuresAreLoggedOnce(run) {
  const lines = Object.groupBy(linesOf(run, "request_failed"), (line) => line.request_id);
  const events = Object.groupBy(run.events, (event) => event.request_id);
  const bugs = Object.values(lines)
    .flat()
    .filter(({ code, origin_status }) => code === "internal_error" && origin_status === undefined);
  const isSound = (request) => {
    const id = request.response.headers.get("x-request-id");
    const count = lines[id]?.length ?? 0;
    if (!/^req_\w{26}$/.test(id) || (run.isReported && events[id]?.length !== 1)) return false;
    if (request.response.status >= 400 || /"ok":false/.test(request.response.text)) return count === 1;
    return count === 0 || (count === 1 && lines[id][0].code === "answer_broken");
  };
  const unreported = run.sent.length - run.events.filter(({ route }) => !route.startsWith("/_gateway")).length;
  return [
    ...run.sent
      .filter((request) => request.response && !isSound(request))
      .map((request) => `${describe(request)} is misreported`),
    ...run.sent
      .filter(({ response, leftAt }) => !response && !leftAt)
      .map((request) => `${describe(request)} got no answer`),
    ...Object.keys(lines)
      .filter((id) => lines[id].length > 1)
      .map((id) => `${id} has several lines`),
    ...bugs.map(({ reason, config_error }) => `a bug: ${reason ?? config_error}`),
    ...(run.isReported && unreported !== 0 ? [`${unreported} requests have no event`] : []),
  ];
}

/** An isolate that gets no further request cannot send again what an outage has held up. */
function theJournalCountsEachRequestOnce({ journal, sent, outages, toppedUp, balances }) {
  if (!journal) return [];
  const { requests, credits } = journal.one(
    "SELECT total(requests) AS requests, total(credits) AS credits FROM journal_endpoints",
  );
  const spent = ACCOUNTS.reduce((sum, account) => sum + toppedUp[account] - balances[account], 0);
  const mayLack = outages.some(({ store }) => store === "GATEWAY_DB");
  if (requests > sent.length || (requests < sent.length && !mayLack))
    return [`${requests} of ${sent.length} requests are counted`];
  return credits > spent && outages.length === 0 ? [`${credits} credits are counted, and ${spent} were spent`] : [];
}

function noSecretLeaks({ sent, lines, events, journal }) {
  const tables = ["requests", "groups", "endpoints", "changes"];
  const stored = JSON.stringify(
    journal ? tables.map((table) => journal.sqlite.prepare(`SELECT * FROM journal_${table}`).all()) : [],
  );
  const tokens = sent.flatMap(({ credential }) => credential.token ?? []);
  const planted = [...new Set([ADMIN_TOKEN, JWT_SECRET, ORIGIN_SECRET, ...Object.values(JWTS), ...tokens])];
  const recorded = JSON.stringify([lines, events, stored]);
  const answered = JSON.stringify(sent.map(({ response }) => response && [response.text, [...response.headers]]));
  // An error in its own shape may repeat its caller's password.
  const envelopes = sent.map(({ response }) => response?.text).filter((text) => text?.includes("doc_url"));
  return [
    ...planted.filter((secret) => recorded.includes(secret) || answered.includes(secret)),
    ...[...lines, stored, ...envelopes].filter((text) => text.includes(PASSWORD)),
  ];
}

export const PROMISES = [
  guardsHold,
  observingRefusesNothingNew,
  writesRunOnce,
  creditsAddUp,
  noHoldOutlivesItsRequest,
  limitsHold,
  revocationsHoldAtOnce,
  failuresAreLoggedOnce,
  theJournalCountsEachRequestOnce,
  noSecretLeaks,
];
