import { isObject, tryJson } from "../util/json.ts";
import { fromUtf8 } from "../util/utf8.ts";

/** Cloudflare's pages are a few kilobytes long, and name their error near the top. */
export const CLOUDFLARE_PAGE_BYTES = 32 * 1024;

const CURES: Record<string, string> = {
  1000: "the origin's DNS record points at Cloudflare itself; point it at the server",
  1003: "the origin is a bare IP address; give it a hostname",
  1016: "the origin's hostname does not resolve; check its DNS record",
  1019: "the Worker calls itself; give the origin a hostname that the Worker does not serve",
  1020: "a firewall rule of the origin's zone blocks the gateway; let it through",
  1042: "the origin is a Worker of the same zone; call it through a service binding (origin.service)",
  521: "the origin refused the connection; check that it is up",
  522: "the connection to the origin timed out; check its firewall",
  523: "the origin could not be reached; check its DNS record",
  524: "the origin was silent for too long, and may still be working",
  525: "the TLS handshake with the origin failed; check its certificate",
  526: "the origin's certificate is not valid; renew it",
};

/** The statuses that Cloudflare gives for an origin that failed. 528 and 529 are not its own. */
export function isCloudflareStatus(status: number): boolean {
  return (status >= 520 && status <= 527) || status === 530;
}

/** The error's number, where the text is in one of Cloudflare's own three forms. */
function numberIn(text: string, status: number): string | undefined {
  if (text.startsWith("{")) {
    const json = text.includes("cloudflare_error") ? tryJson(text) : undefined;
    if (!isObject(json) || json.cloudflare_error !== true) return undefined;
    const named = String(json.error_code).match(/^\d{3,4}$/) ?? String(json.title).match(/\b1\d{3}\b/);
    return named?.[0] ?? `${status}`;
  }
  const isPage =
    text.startsWith("<") && /cf-error-details|cf-wrapper|cf-error-code|Cloudflare Ray ID|\| Cloudflare</.test(text);
  if (!isPage) return text.match(/^error code: (1\d{3}|50[24]|52\d|530)$/)?.[1];
  return text.replace(/<[^<>]*>/g, " ").match(/\berror(?: ?code)?:?\s{1,200}(1\d{3})\b/i)?.[1] ?? `${status}`;
}

function startOf(body: Uint8Array): string {
  return fromUtf8(body.subarray(0, CLOUDFLARE_PAGE_BYTES)).trim();
}

/** Whether the body proves that Cloudflare made the error. Its status alone does not: an origin can send any. */
export function isSignedByCloudflare(status: number, body: Uint8Array): boolean {
  return numberIn(startOf(body), status) !== undefined;
}

/** If Cloudflare itself made this error in the origin's place, its cause and cure, for the log. */
export function cloudflareErrorIn(status: number, body: Uint8Array): string | undefined {
  if (status < 400) return undefined;
  const text = startOf(body);
  const isLikely = isCloudflareStatus(status) && !text.startsWith("{");
  const number = numberIn(text, status) ?? (isLikely ? `${status}` : undefined);
  if (!number) return undefined;
  return `Cloudflare error ${number}: ${CURES[number] ?? "look this number up in Cloudflare's documentation"}`;
}
