import { SAFE_METHODS } from "../util/http/methods.ts";
import type { ApiError } from "./errors.ts";
import { readError } from "./read.ts";

export interface ClientOptions {
  /** The gateway's URL, which may have a path. */
  baseUrl: string;
  /** The key or token, sent as a bearer. */
  token?: string;
  /** Gets a new token after a 401. Calls that fail together share one refresh. */
  refresh?: () => Promise<string>;
  /** Repeats after the first attempt. Default 3. */
  maxRetries?: number;
  /** The longest wait before a repeat. A longer `Retry-After` is thrown instead. Default 30,000. */
  maxWaitMs?: number;
  /** Gives every write a new Idempotency-Key. Set it only if the API honours the header on every write. */
  idempotencyKeys?: boolean;
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

export interface CallOptions extends RequestInit {
  /** Sent as the body, with its content type. */
  json?: unknown;
  /** Makes a write safe to repeat. `true` generates a key. */
  idempotencyKey?: string | boolean;
}

export interface Client {
  /** Like `fetch`, with a path below `baseUrl`, but a 4xx or 5xx is thrown as an `ApiError`. */
  fetch(path: string, options?: CallOptions): Promise<Response>;
}

const FIRST_BACKOFF_MS = 250;

function pause(ms: number, signal: AbortSignal | null | undefined): Promise<void> {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const abort = (): void => {
      clearTimeout(timer);
      reject(signal?.reason);
    };
    const timer = setTimeout(() => {
      signal?.removeEventListener("abort", abort);
      resolve();
    }, ms);
    signal?.addEventListener("abort", abort, { once: true });
  });
}

/** Whether the same request could fare better later. */
function mayPass({ status, code, retryAfterMs }: ApiError): boolean {
  // One dialect calls every 409 `conflict`. The one that is still running has a Retry-After.
  if (status === 409) return code === "idempotency_key_in_flight" || retryAfterMs !== undefined;
  return status === 408 || status === 429 || (status >= 500 && status !== 501) || code === "auth_lookup_failed";
}

function waitAfter(error: ApiError | undefined, backoffMs: number): number {
  const askedMs = error?.retryAfterMs ?? 0;
  // Its Retry-After promises no free slot, and calls that were refused together would all come back together.
  if (error?.code === "concurrency_limit_exceeded") return askedMs + backoffMs;
  return Math.max(askedMs, backoffMs);
}

async function prepare(
  options: CallOptions,
  keyByDefault: boolean,
): Promise<{ init: RequestInit; headers: Headers; repeatable: boolean }> {
  const { json, idempotencyKey = keyByDefault, ...init } = options;
  const headers = new Headers(init.headers);
  // For a gateway whose envelopes are opt-in, or whose own errors take another shape.
  if (!/error-envelope/i.test(headers.get("prefer") ?? "")) headers.append("prefer", "error-envelope");
  if (json !== undefined) {
    init.body = JSON.stringify(json);
    if (!headers.has("content-type")) headers.set("content-type", "application/json");
  } else if (init.body instanceof FormData) {
    // Encoded once: each encoding has its own boundary, which would make a retry a different request.
    const encoded = new Response(init.body);
    headers.set("content-type", encoded.headers.get("content-type") ?? "");
    init.body = await encoded.arrayBuffer();
  }
  init.method = init.method?.toUpperCase() ?? (init.body === undefined ? "GET" : "POST");
  const reads = SAFE_METHODS.has(init.method);
  if (!reads && idempotencyKey && !headers.has("idempotency-key")) {
    headers.set("idempotency-key", idempotencyKey === true ? crypto.randomUUID() : idempotencyKey);
  }
  const repeatable = (reads || headers.has("idempotency-key")) && !(init.body instanceof ReadableStream);
  return { init, headers, repeatable };
}

/**
 * A `fetch` for an API behind the gateway, with its error handling and retries written once.
 *
 * @example
 * const api = createClient({ baseUrl: "https://api.example.com", token: key });
 * const order = await api.fetch("/orders", { json: { sku: 1 }, idempotencyKey: true });
 */
export function createClient(options: ClientOptions): Client {
  const { refresh, maxRetries = 3, maxWaitMs = 30_000, idempotencyKeys = false, fetch: send = fetch } = options;
  const baseUrl = options.baseUrl.replace(/\/+$/, "");
  let token = options.token;
  let renewals = 0;
  let renewing: Promise<void> | undefined;

  /** A call whose token has been replaced since it was sent needs no refresh of its own. */
  async function renew(renewalsWhenSent: number): Promise<void> {
    if (!refresh || renewalsWhenSent !== renewals) return;
    renewing ??= refresh()
      .then((fresh) => {
        token = fresh;
        renewals++;
      })
      .finally(() => {
        renewing = undefined;
      });
    await renewing;
  }

  return {
    async fetch(path, callOptions = {}) {
      const { init, headers, repeatable } = await prepare(callOptions, idempotencyKeys);
      // Joined as text, so that no path can send the token to another host.
      const url = `${baseUrl}/${path.replace(/^\//, "")}`;
      let refreshed = false;
      let retries = 0;
      while (true) {
        const renewalsWhenSent = renewals;
        if (token !== undefined) headers.set("authorization", `Bearer ${token}`);
        const mayRepeat = repeatable && retries < maxRetries;
        const response = await send(url, { ...init, headers }).catch((error) => {
          if (!mayRepeat || init.signal?.aborted) throw error;
        });
        if (response && response.status < 400) return response;

        const error = response ? await readError(response) : undefined;
        if (error?.status === 401 && !mayPass(error) && refresh && !refreshed) {
          refreshed = true;
          await renew(renewalsWhenSent);
          if (repeatable) continue;
        }
        if (error && (!mayRepeat || !mayPass(error) || (error.retryAfterMs ?? 0) > maxWaitMs)) throw error;
        const backoff = FIRST_BACKOFF_MS * 2 ** retries * (0.5 + Math.random() / 2);
        retries++;
        await pause(Math.min(maxWaitMs, waitAfter(error, backoff)), init.signal);
      }
    },
  };
}
