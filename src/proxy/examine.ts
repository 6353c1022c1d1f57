import type { DetectError } from "../config/schema.ts";
import type { RequestContext } from "../request/context.ts";
import { logEvent } from "../request/log.ts";
import type { OriginHandler } from "../request/origin-handler.ts";
import { findBatchErrors } from "../rewrite/batch-errors.ts";
import { textOf } from "../rewrite/origin-error.ts";
import { tryJson } from "../util/json.ts";
import { withTimeout } from "../util/time.ts";
import { BATCH_BYTES, hasBatchErrors } from "./batch-answers.ts";
import { isJsonSuccess, readSuccessBody } from "./success-body.ts";

const DETECTED_BYTES = 256 * 1024;
const DETECT_MS = 1000;
/** Any status that costs nothing and is kept for a retry would do. */
const ALL_ERRORS = 422;
/**
 * On a 2xx that has been given a failure's status, the status that it had and why. Credits and stored answers then need
 * know nothing of this, and a replay still does.
 */
const MARK = "x-gateway-examined";

export interface Examined {
  sent: number;
  by: "detectError" | "protocol";
}

async function detected(
  detect: DetectError,
  ctx: RequestContext,
  status: number,
  text: string,
): Promise<number | undefined> {
  try {
    const said: unknown = Reflect.apply(detect, undefined, [{ status, json: tryJson(text), text }]);
    const verdict: unknown = said instanceof Promise ? await withTimeout(DETECT_MS, said) : said;
    return typeof verdict === "number" && Number.isInteger(verdict) && verdict >= 400 && verdict <= 599
      ? verdict
      : undefined;
  } catch (error) {
    logEvent(ctx, "error", "detect_error_failed", {}, error);
    return undefined;
  }
}

function marked(body: BodyInit | null, response: Response, status: number, by: Examined["by"]): Response {
  const copy = new Response(body, { status, headers: response.headers });
  copy.headers.set(MARK, `${response.status} ${by}`);
  return copy;
}

async function examine(response: Response, ctx: RequestContext): Promise<Response> {
  const { detectError, protocol } = ctx.route;
  const chargesBatch = protocol !== undefined && ctx.credits.charge !== undefined && hasBatchErrors(protocol);
  if ((!detectError && !chargesBatch) || !isJsonSuccess(response, ctx)) return response;
  const { bytes, original } = await readSuccessBody(response, chargesBatch ? BATCH_BYTES : DETECTED_BYTES);
  if (!bytes) return new Response(original, response);
  const text = textOf({ status: response.status, headers: response.headers, bytes, complete: true });
  const status =
    detectError && bytes.length <= DETECTED_BYTES ? await detected(detectError, ctx, response.status, text) : undefined;
  if (status !== undefined) return marked(original, response, status, "detectError");
  if (chargesBatch && findBatchErrors(text, protocol)?.isAllErrors)
    return marked(original, response, ALL_ERRORS, "protocol");
  return new Response(original, response);
}

/** Gives a 2xx that is a failure a failure's status, before it is charged for or stored. */
export function examined(handler: OriginHandler): OriginHandler {
  return (ctx, attempt) => {
    const answer = handler(ctx, attempt);
    return ctx.route.detectError || ctx.route.protocol ? answer.then((response) => examine(response, ctx)) : answer;
  };
}

/** Takes the mark off an answer that has one. */
export function unmarked(response: Response): [Response, Examined?] {
  const [, sent, by] = response.headers.get(MARK)?.match(/^(2\d\d) (\w+)$/) ?? [];
  if (by !== "detectError" && by !== "protocol") return [response];
  const status = by === "protocol" ? Number(sent) : response.status;
  const copy = new Response(response.body, { status, headers: response.headers });
  copy.headers.delete(MARK);
  return [copy, { sent: Number(sent), by }];
}
