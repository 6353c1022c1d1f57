// The promises about credits, checked on the work that the origin did.
import { COST } from "./config.js";
import { callsOf, describe, hasIdempotency, isDisturbed, metOutage } from "./history.js";
import { ACCOUNTS } from "./scenario.js";

const SHORTEST_TIMEOUT_MS = 1000;
const READ_ON_MS = 23_000;

/** The status before middleware had its say. Unset where the client had left. */
const statusOf = (request) => request.statusAfterNext ?? request.response?.status;

/** An answer that came after the timeout, or after middleware gave up, costs nothing unless it is kept for a retry. */
function mayBeCharged(run, { request }) {
  if (hasIdempotency(run, request)) return true;
  return !request.gaveUpAt && !(statusOf(request) >= 400);
}

function mustBeCharged(run, call) {
  const { request, at, answeredAt } = call;
  if (isDisturbed(run, request) || !mayBeCharged(run, call)) return false;
  return hasIdempotency(run, request) || statusOf(request) < 400 || answeredAt - at < SHORTEST_TIMEOUT_MS;
}

/** What a call costs once its answer has ended. */
function costOf({ routes, request, answer, didWork, usage, streamType }) {
  const costAt = ({ cost = 0 }) => {
    if (!didWork || (answer.breaksOff && (streamType || cost.read))) return 0;
    if (cost.read) return usage ?? COST;
    return cost.header ? (request.costs ?? COST) : cost;
  };
  return routes.map(costAt).reduce((sum, cost) => sum + cost, 0);
}

/** Whether the body that decides the cost may have outlasted the reading on for a client that does not take it. */
function mayBeCutShort({ routes, request, answer, streamType, status }) {
  const isTaken = request.response?.status === 200 && request.leftAt === undefined;
  const isDecidedLate = streamType || routes.some(({ cost }) => cost?.read);
  return status === 200 && isDecidedLate && !isTaken && answer.ms + answer.bodyMs > READ_ON_MS;
}

/** A write and its retries are one charge. */
function totalOf(run, calls, priceOf) {
  const chargeOf = ({ request }) =>
    hasIdempotency(run, request) && !isDisturbed(run, request) ? request.idempotencyKey : request;
  const charges = new Map(calls.filter(priceOf).map((call) => [chargeOf(call), priceOf(call)]));
  return [...charges.values()].reduce((sum, cost) => sum + cost, 0);
}

export function creditsAddUp(run) {
  return ACCOUNTS.flatMap((account) => {
    const served = callsOf(run).filter(({ request }) => request.credential.account === account);
    const certain = served.filter((call) => mustBeCharged(run, call) && !mayBeCutShort(call));
    const possible = served.filter((call) => mayBeCharged(run, call));
    const least = totalOf(run, certain, costOf);
    const most = totalOf(run, possible, (call) => (mayBeCutShort(call) && call.routes[0].cost ? COST : costOf(call)));
    const spent = run.toppedUp[account] - run.balances[account];
    const isRight = spent >= least && spent <= most && run.balances[account] >= 0;
    return isRight ? [] : `${account} paid ${spent} for work that cost from ${least} to ${most}`;
  });
}

export function noHoldOutlivesItsRequest(run) {
  return run.sent
    .filter(({ holds, wasCutOff }) => holds?.length > 0 && !wasCutOff)
    .filter(({ sentAt, endedAt }) => !metOutage(run, "LIMITER", sentAt, endedAt))
    .map((request) => `${describe(request)} left credits held`);
}
