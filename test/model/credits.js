// The promises about credits, checked on the work that the origin did.
import { COST } from "./config.js";
import { callsOf, describe, hasIdempotency, isDisturbed, metOutage } from "./history.js";
import { ACCOUNTS } from "./scenario.js";

const SHORTEST_TIMEOUT_MS = 1000;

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

function costOf({ routes, request }) {
  const costs = routes.map(({ cost = 0 }) => (cost.header ? (request.costs ?? COST) : cost));
  return costs.reduce((sum, cost) => sum + cost, 0);
}

/** A write and its retries are one charge. */
function totalOf(run, calls) {
  const chargeOf = ({ request }) =>
    hasIdempotency(run, request) && !isDisturbed(run, request) ? request.idempotencyKey : request;
  const charges = new Map(calls.map((call) => [chargeOf(call), costOf(call)]));
  return [...charges.values()].reduce((sum, cost) => sum + cost, 0);
}

export function creditsAddUp(run) {
  return ACCOUNTS.flatMap((account) => {
    const served = callsOf(run).filter(({ didWork, request }) => didWork && request.credential.account === account);
    const certain = served.filter((call) => mustBeCharged(run, call));
    const possible = served.filter((call) => mayBeCharged(run, call));
    const [least, most] = [totalOf(run, certain), totalOf(run, possible)];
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
