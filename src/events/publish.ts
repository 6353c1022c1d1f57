import type { Next } from "hono";
import type { Journal } from "../journal/journal.ts";
import type { HonoContext, RequestBasics, RequestContext, Step } from "../request/context.ts";
import { mask } from "../secrets/mask.ts";
import { secretsOf } from "../secrets/of-request.ts";
import { log } from "../util/log.ts";
import { messageOf } from "../util/text.ts";
import { withTimeout } from "../util/time.ts";
import { dataPointOf } from "./analytics.ts";
import type { RequestEvent } from "./event.ts";
import { eventOf, particularsOf } from "./event.ts";
import { callHook } from "./hook.ts";
import { logLines } from "./log.ts";
import { refusalOf } from "./would-refuse.ts";

/** Workers end a request 30 s after its client has left, and the sinks need some of that. */
const LAST_CHANCE_MS = 25_000;
/** How long an event waits to learn whether its answer's body arrives whole. */
const BODY_MS = 1000;

/** Calls to the admin API are the operator's own, unless their token is refused. */
function isForJournal(ctx: RequestContext | undefined, { status }: RequestEvent): boolean {
  return ctx?.route.own !== "admin" || [401, 403, 429].includes(status);
}

function planBatch(c: HonoContext, journal: Journal): void {
  const ctx: RequestContext | undefined = c.get("gatewayContext");
  const db = c.env.GATEWAY_DB;
  if (db) journal.plan({ db, retainMs: ctx?.config.retainMs }, c.get("gatewayBasics").lifetime.defer, Date.now());
}

function publish(c: HonoContext, journal: Journal, event: RequestEvent): void {
  const basics = c.get("gatewayBasics");
  const failed = (sink: string, error: unknown): void => {
    const reason = mask(messageOf(error), secretsOf(basics, c.get("gatewayContext")));
    log("error", "report_failed", { request_id: basics.id, sink, reason });
  };
  logLines(event);
  try {
    // A variable of this name in a Worker of one's own is no dataset.
    if (typeof c.env?.ANALYTICS?.writeDataPoint === "function") c.env.ANALYTICS.writeDataPoint(dataPointOf(event));
  } catch (error) {
    failed("ANALYTICS", error);
  }
  const { onFinish, isJournaled } = basics.outcome;
  if (isJournaled && isForJournal(c.get("gatewayContext"), event)) {
    journal.recorder.add(event);
    planBatch(c, journal);
  }
  if (onFinish) basics.lifetime.defer(callHook(onFinish, event).catch((error) => failed("onFinish", error)));
}

async function publishAfterBody(
  c: HonoContext,
  journal: Journal,
  event: RequestEvent,
  end: Promise<string | undefined>,
): Promise<void> {
  const ctx = c.get("gatewayContext");
  const broken = (cause: string): RequestEvent => ({
    ...event,
    failure: { code: "answer_broken", origin_status: event.origin_status, reason: mask(cause, secretsOf(ctx, ctx)) },
    fault: "origin",
    particulars: particularsOf(ctx, ctx),
  });
  const early = await withTimeout(BODY_MS, end).catch(() => undefined);
  publish(c, journal, early === undefined ? event : broken(early));
  const late = (cause: string | undefined): void => {
    if (cause === undefined) return;
    const failed = { ...broken(cause), would_refuse: undefined };
    logLines(failed);
    if (!ctx.outcome.isJournaled) return;
    journal.recorder.addLateFailure(failed);
    planBatch(c, journal);
  };
  if (early === undefined) end.then(late);
}

function reportLateObjections(c: HonoContext, journal: Journal, status: number | undefined): void {
  const ctx = c.get("gatewayContext");
  ctx.outcome.onLateObjection = (objection) => {
    const event = { ...eventOf(ctx, ctx, status), failure: undefined, would_refuse: [refusalOf(objection, ctx)] };
    logLines(event);
    if (!ctx.outcome.isJournaled) return;
    journal.recorder.addEvidence(event);
    planBatch(c, journal);
  };
}

function conclude(
  c: HonoContext,
  journal: Journal,
  status: number | undefined,
  endedAt?: number,
): Promise<void> | undefined {
  const basics = c.get("gatewayBasics");
  const { outcome } = basics;
  const ctx: RequestContext | undefined = c.get("gatewayContext");
  const bodyEnd = status === undefined || outcome.failure ? undefined : ctx?.upstream.bodyEnd;
  if (ctx?.request.body) reportLateObjections(c, journal, status);
  if (!outcome.isReported && !outcome.failure && !outcome.objections && !bodyEnd) return undefined;
  const event = eventOf(basics, ctx, status, endedAt);
  if (bodyEnd) return publishAfterBody(c, journal, event, bodyEnd);
  publish(c, journal, event);
  return undefined;
}

function end(c: HonoContext, journal: Journal, { outcome, lifetime }: RequestBasics): void {
  if (!lifetime.onLeave) return;
  lifetime.onLeave = undefined;
  const status = lifetime.clientLeft ? undefined : (outcome.status ?? c.res.status);
  const { counting } = outcome;
  if (status !== undefined) outcome.answer = c.res.headers;
  const endedAt = counting && Date.now();
  const rest = counting ? counting.then(() => conclude(c, journal, status, endedAt)) : conclude(c, journal, status);
  if (rest) lifetime.defer(rest);
}

function reportEnd(c: HonoContext, next: Next, journal: Journal): Promise<void> {
  const basics = c.get("gatewayBasics");
  const { lifetime } = basics;
  const run = async (): Promise<void> => {
    await next();
    const cleaning = lifetime.cleanUp();
    if (cleaning) await cleaning;
    end(c, journal, basics);
  };
  const outlast = async (): Promise<void> => {
    // A client that has left already is noticed before `ended` is set.
    await Promise.resolve();
    await withTimeout(LAST_CHANCE_MS, ended).catch(() => end(c, journal, basics));
  };
  lifetime.onLeave = () => lifetime.defer(outlast());
  const ended = run();
  return ended;
}

/** Ends each request in one event, whichever step answered it, and even if its client has left. */
export function report(journal: Journal): Step {
  return (c, next) => reportEnd(c, next, journal);
}
