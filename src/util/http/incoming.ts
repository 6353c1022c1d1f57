import { addressGroup } from "../ip.ts";

/**
 * A request's head, copied once into plain values. Every read of a `Request`, a `Headers` or a `URL` crosses into the
 * runtime, and the steps would make dozens.
 */
export interface IncomingRequest {
  method: string;
  /** By name in small letters. */
  headers: ReadonlyMap<string, string>;
  /** The runtime's own, where a value has bytes that no string can hold. */
  rawHeaders?: Headers;
  body: ReadableStream<Uint8Array> | null;
  /** Scheme, host and port. */
  origin: string;
  host: string;
  pathname: string;
  /** With its `?`, byte for byte. */
  search: string;
}

/** A URL that the parser would leave as it is: no capital in its host, no default port, no dot or escape in its path. */
const PLAIN_URL = /^(https?:\/\/([a-z][a-z\d.-]*(?::[1-9]\d{3,4})?))(\/[\w/-]*)(?:\?|$)/;

function partsOf(url: string): Pick<URL, "origin" | "host" | "pathname"> {
  const [, origin, host, pathname] = url.match(PLAIN_URL) ?? [];
  // The runtime may leave dot segments and backslashes in `url`, and only the parser resolves them as `fetch` will.
  return origin && host && pathname ? { origin, host, pathname } : new URL(url);
}

export function readRequest(request: Request): IncomingRequest {
  const headers = new Map<string, string>();
  let rawHeaders: Headers | undefined;
  request.headers.forEach((value, name) => {
    headers.set(name, value);
    if (value.includes("\ufffd")) rawHeaders = request.headers;
  });
  const { url, method, body } = request;
  const { origin, host, pathname } = partsOf(url);
  return {
    method,
    headers,
    rawHeaders,
    body,
    origin,
    host,
    pathname,
    search: url.match(/^[^?#]*(\?[^#]*)/)?.[1] ?? "",
  };
}

/** The length of the body, or `undefined` where only reading it will tell. */
export function declaredLength({ body, headers }: IncomingRequest): number | undefined {
  if (!body) return 0;
  const length = headers.get("content-length") ?? "";
  return /^\d+$/.test(length) && !headers.has("transfer-encoding") ? Number(length) : undefined;
}

export function clientAddress(request: IncomingRequest): string {
  return addressGroup(request.headers.get("cf-connecting-ip"));
}
