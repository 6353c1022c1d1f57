import { type Input, UsageError, webUrl } from "../cli/command.ts";
import { ApiError, createClient } from "../client/index.ts";
import { isList, isObject, isString, type JsonObject } from "../util/json.ts";
import { messageOf } from "../util/text.ts";

export const GATEWAY_OPTION = { url: "URL  the gateway (default: $GATEWAY_URL)" };
const MAX_PAGES = 100_000;
const TIMEOUT_MS = 60_000;

/** `repeatable` marks a write that does no harm when it is sent twice. */
export type AdminCall = (method: string, path: string, json?: JsonObject, repeatable?: boolean) => Promise<JsonObject>;

export function connect(input: Input): AdminCall {
  const address = input.option("url") ?? process.env.GATEWAY_URL;
  const token = process.env.ADMIN_TOKEN?.trim();
  if (!address) throw new UsageError("Name the gateway with --url, or set GATEWAY_URL.");
  if (!token || !/^[!-~]+$/.test(token))
    throw new UsageError("Set ADMIN_TOKEN in the environment to the gateway's secret of that name.");
  return connectTo(address, token);
}

export function connectTo(address: string, token: string): AdminCall {
  const url = webUrl(address, "The gateway's address");
  if (url.protocol === "http:" && !/^(localhost|127(\.\d+){3}|\[::1\])$/.test(url.hostname)) {
    throw new UsageError("Use https: over http the admin token would travel in the clear.");
  }
  const client = createClient({ baseUrl: `${url.href.replace(/\/$/, "")}/_gateway/admin`, token, maxRetries: 2 });
  return async (method, path, json, repeatable = false) => {
    const options = { method, json, idempotencyKey: repeatable, signal: AbortSignal.timeout(TIMEOUT_MS) };
    const response = await client.fetch(path, { ...options, redirect: "manual" }).catch((error) => {
      if (error instanceof ApiError) throw error;
      throw new Error(
        `Could not reach ${url.origin} (${messageOf(error.cause ?? error)}). Check the address, and that the gateway is running.`,
      );
    });
    const body: unknown = response.status === 204 ? {} : await response.json().catch(() => undefined);
    if (isObject(body) && response.headers.has("x-correlation-id")) return body;
    throw new Error(`${url.origin} did not answer as a gateway does. Check the address.`);
  };
}

/** Each page of a list in turn. */
export async function* pagesOf(
  admin: AdminCall,
  path: string,
  query: Record<string, string | undefined>,
): AsyncIterable<JsonObject> {
  const given = Object.entries(query).flatMap(([name, value]): [string, string][] =>
    value === undefined ? [] : [[name, value]],
  );
  const search = new URLSearchParams(given);
  for (let pages = 0; pages < MAX_PAGES; pages++) {
    const page = await admin("GET", `${path}?${search}`);
    yield page;
    if (!isString(page.next_cursor)) return;
    search.set("cursor", page.next_cursor);
  }
  throw new Error("The list is too long. Narrow it with --account.");
}

/** The objects in a list that an answer has. */
export function objectsIn(list: unknown): JsonObject[] {
  return isList(list) ? list.filter(isObject) : [];
}

/** The API's own words, with what to do about the failures that they do not explain. */
export function explain(error: ApiError): string {
  const fields = error.fields.map(({ path, message }) => `${path}: ${message}`).join("; ");
  if (error.status === 401) return "The gateway refused ADMIN_TOKEN. Check that it is the secret set on the Worker.";
  if (error.status === 404 && !/\bid\b/.test(error.message)) {
    return "There is no admin API at this address, or the gateway is older than this command. Check the URL, and set the secret with `wrangler secret put ADMIN_TOKEN`, or put it in .dev.vars and restart `wrangler dev`.";
  }
  if (error.status >= 500) return `${error.message} Look for ${error.requestId ?? "the request"} in the Worker's logs.`;
  return fields || error.message;
}
