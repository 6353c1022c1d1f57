import type { FinishEvent, OnFinish } from "../config/schema.ts";
import { dataPointOf } from "../storage/analytics.ts";
import { log } from "../util/log.ts";
import { mask, redact } from "../util/mask.ts";
import { messageOf } from "../util/text.ts";
import { sleep } from "../util/time.ts";
import type { HonoContext, RequestBasics, RequestContext } from "./context.ts";
import { secretsOf } from "./secrets.ts";

const MAX_STACK = 4000;

/** A copy that is safe to send to a third party. The exception itself may quote a header. */
function maskedError({ name, message, stack = "" }: Error, secrets: string[]): Error {
  const frames = redact(stack.slice(stack.indexOf("\n    at ") >>> 0), secrets).slice(0, MAX_STACK);
  const error = new Error(mask(message, secrets));
  return Object.assign(error, { name, stack: `${name}: ${error.message}${frames}` });
}

function eventOf(basics: RequestBasics, ctx: RequestContext | undefined, status: number, endedAt: number): FinishEvent {
  const { code, origin_status, origin_ms, bug } = basics.report ?? {};
  const known = {
    code,
    account: ctx?.caller?.identity?.account,
    key_id: ctx?.caller?.identity?.keyId,
    origin_status,
    origin_ms,
    would_refuse: ctx?.objections?.map(({ error }) => error.code),
    error: bug && maskedError(bug, secretsOf(basics, ctx)),
  };
  return {
    request_id: basics.id,
    route: ctx?.route.name ?? "none",
    method: basics.request.method,
    status,
    duration_ms: endedAt - basics.startedAt,
    ...Object.fromEntries(Object.entries(known).filter(([, value]) => value !== undefined)),
  };
}

/**
 * Tells `ANALYTICS` and `onFinish` of a request once it has been answered. It is to be deferred from the request's
 * start, which also keeps the request going if its client leaves.
 */
export async function reportWhenFinished(c: HonoContext, onFinish: OnFinish | undefined): Promise<void> {
  const basics = c.get("gatewayBasics");
  const status = await new Promise<number>((finish) => {
    basics.report = { finish };
  });
  const ctx: RequestContext | undefined = c.get("gatewayContext");
  const event = eventOf(basics, ctx, status, Date.now());
  const failed = (sink: string, error: unknown): void =>
    log("error", "report_failed", {
      request_id: basics.id,
      sink,
      reason: mask(messageOf(error), secretsOf(basics, ctx)),
    });
  try {
    // A variable of this name in a Worker of one's own is no dataset.
    if (typeof c.env?.ANALYTICS?.writeDataPoint === "function") c.env.ANALYTICS.writeDataPoint(dataPointOf(event));
  } catch (error) {
    failed("ANALYTICS", error);
  }
  if (!onFinish) return;
  // A timer, so that the response's headers leave before any of the hook's code runs.
  await sleep(0)
    .then(() => onFinish(event))
    .catch((error) => failed("onFinish", error));
}
