import { readAnswer } from "../../body/answer.ts";
import type { Upload } from "../../body/upload.ts";
import type { Origin, Route } from "../../config/route.ts";
import {
  CLOUDFLARE_PAGE_BYTES,
  cloudflareErrorIn,
  isCloudflareStatus,
  isSignedByCloudflare,
} from "../../rewrite/cloudflare.ts";
import { retryAfterMs } from "../../util/time.ts";
import type { TryOutcome } from "./next-try.ts";

/** Cloudflare gives these before any of a request has gone out. */
const NO_CONNECTION = [521, 522, 523, 525, 526, 530];

/** An origin may hang up on an upload that is too slow or too long, and that says nothing of its health. */
function isClientsDoing(upload: Upload | undefined): boolean {
  return upload !== undefined && (upload.isBroken || upload.awaitsClient || upload.isUnderWay);
}

export function outcomeOfError(error: unknown, upload: Upload | undefined): TryOutcome {
  // A `TypeError` is the runtime refusing the request as it was made.
  if (error instanceof TypeError || isClientsDoing(upload)) return { kind: "client_fault" };
  return { kind: "failed", isPassing: true };
}

async function startOf(response: Response): Promise<Uint8Array> {
  const { bytes, cancel } = await readAnswer(response.clone(), { maxBytes: CLOUDFLARE_PAGE_BYTES });
  cancel();
  return bytes;
}

export async function outcomeOfResponse(
  response: Response,
  route: Route,
  target: Origin,
  upload?: Upload,
): Promise<TryOutcome> {
  const { status, headers } = response;
  const isFailure = (status >= 502 && status <= 504) || isCloudflareStatus(status);
  const isListed = route.origin.breaker?.statuses?.includes(status);
  if (!isFailure && !isListed) return { kind: "worked" };
  if (!NO_CONNECTION.includes(status) && isClientsDoing(upload)) return { kind: "client_fault" };
  if (!isFailure) return { kind: "listed" };

  const asked = retryAfterMs(headers.get("retry-after"));
  // A Worker behind a service binding may pass on Cloudflare's error after doing work of its own.
  const mayBeUnreached = (status === 521 || status === 523) && !target.service;
  const body = route.retries > 0 && (mayBeUnreached || asked !== undefined) ? await startOf(response) : undefined;
  if (body && mayBeUnreached && isSignedByCloudflare(status, body)) return { kind: "unreached", isPassing: true };
  const forbidsRetry = headers.get("x-should-retry")?.toLowerCase() === "false";
  return {
    kind: status === 504 || status === 524 ? "timed_out" : "failed",
    isPassing: !forbidsRetry && (status !== 504 || route.tryTimeoutMs !== undefined),
    // Cloudflare asks for a minute or two whatever has happened.
    retryAfterMs: body && cloudflareErrorIn(status, body) ? undefined : asked,
  };
}
