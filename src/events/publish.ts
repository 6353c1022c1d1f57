import type { FinishEvent, OnFinish } from "../config/schema.ts";
import type { Journal } from "../journal/journal.ts";
import type { StartedContext } from "../request/context.ts";
import type { Amendment } from "../request/outcome.ts";
import type { Step } from "../request/pipeline.ts";
import { mask } from "../secrets/mask.ts";
import { secretsOf } from "../secrets/of-request.ts";
import { log } from "../util/log.ts";
import { messageOf } from "../util/text.ts";
import { sleep } from "../util/time.ts";
import { dataPointOf } from "./data-point.ts";
import { eventOf, linesOf, type RequestEvent } from "./event.ts";

function finishEventOf(event: RequestEvent): FinishEvent {
  const { request_id, route = "none", method, status, duration_ms } = event;
  const { account, key_id, origin_status, origin_ms, error } = event;
  const would_refuse = event.would_refuse?.map(({ code }) => code);
  const optional = { code: event.failure?.code, account, key_id, origin_status, origin_ms, would_refuse, error };
  const known = Object.entries(optional).filter(([, value]) => value !== undefined);
  return { request_id, route, method, status, duration_ms, ...Object.fromEntries(known) };
}

async function callHook(onFinish: OnFinish, event: RequestEvent): Promise<void> {
  // A timer, so that the response's headers leave before any of the hook's code runs.
  await sleep(0);
  await onFinish(finishEventOf(event));
}

function logLines(event: RequestEvent): void {
  for (const [name, fields] of linesOf(event)) {
    const isError = name === "request_failed" && event.status >= 500;
    log(isError ? "error" : "warn", name, fields);
  }
}

/** Calls to the admin API are the operator's own, unless their token is refused. */
function isForJournal(ctx: StartedContext, { status }: RequestEvent): boolean {
  return ctx.isJournaled && (ctx.soFar?.route.own !== "admin" || [401, 403, 429].includes(status));
}

function planBatch({ env, soFar, defer }: StartedContext, journal: Journal): void {
  if (env.GATEWAY_DB) journal.plan({ db: env.GATEWAY_DB, retainMs: soFar?.config.retainMs }, defer, Date.now());
}

function logSinkFailure(ctx: StartedContext, sink: string, error: unknown): void {
  log("error", "report_failed", { request_id: ctx.id, sink, reason: mask(messageOf(error), secretsOf(ctx)) });
}

function publish(ctx: StartedContext, journal: Journal): void {
  const { env, onFinish } = ctx;
  const event = eventOf(ctx);
  logLines(event);
  try {
    // A variable of this name in a Worker of one's own is no dataset.
    if (typeof env.ANALYTICS?.writeDataPoint === "function") env.ANALYTICS.writeDataPoint(dataPointOf(event));
  } catch (error) {
    logSinkFailure(ctx, "ANALYTICS", error);
  }
  if (isForJournal(ctx, event)) {
    journal.recorder.add(event);
    planBatch(ctx, journal);
  }
  if (onFinish) ctx.defer(callHook(onFinish, event).catch((error) => logSinkFailure(ctx, "onFinish", error)));
}

/** Tells the log and the journal of what came after the end. The other sinks hear of each request once. */
function amend(ctx: StartedContext, journal: Journal, amendment: Amendment): void {
  if (amendment.kind === "objection") {
    const event = { ...eventOf(ctx, [amendment.objection]), failure: undefined };
    logLines(event);
    if (ctx.isJournaled) journal.recorder.addEvidence(event);
  } else {
    const event = { ...eventOf(ctx), would_refuse: undefined };
    if (event.failure?.code !== "answer_broken") return;
    logLines(event);
    if (ctx.isJournaled) journal.recorder.addLateFailure(event);
  }
  planBatch(ctx, journal);
}

function end(ctx: StartedContext, journal: Journal): void {
  const { outcome } = ctx;
  outcome.close((amendment) => amend(ctx, journal, amendment));
  if (ctx.isMonitored || outcome.failure || outcome.objections || outcome.brokenBy !== undefined) publish(ctx, journal);
}

/** Ends each request in one event, whichever step answered it, and even if its client has left. */
export function publishEvent(journal: Journal): Step<StartedContext> {
  return (ctx, next) =>
    ctx.lifetime.run(() => next(ctx), {
      onAnswer: () => ctx.outcome.noteAnswer(ctx.lifetime.clientLeft ? undefined : ctx.hono.res),
      onEnd: () => end(ctx, journal),
    });
}
