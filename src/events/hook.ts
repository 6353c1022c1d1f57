import type { FinishEvent, OnFinish } from "../config/schema.ts";
import { sleep } from "../util/time.ts";
import type { RequestEvent } from "./event.ts";

function finishEventOf(event: RequestEvent): FinishEvent {
  const { request_id, route = "none", method, status, duration_ms } = event;
  const { account, key_id, origin_status, origin_ms, error } = event;
  const would_refuse = event.would_refuse?.map(({ code }) => code);
  const optional = { code: event.failure?.code, account, key_id, origin_status, origin_ms, would_refuse, error };
  const known = Object.entries(optional).filter(([, value]) => value !== undefined);
  return { request_id, route, method, status, duration_ms, ...Object.fromEntries(known) };
}

export async function callHook(onFinish: OnFinish, event: RequestEvent): Promise<void> {
  // A timer, so that the response's headers leave before any of the hook's code runs.
  await sleep(0);
  await onFinish(finishEventOf(event));
}
