import { redact } from "../secrets/mask.ts";
import { exposureTo, masked, type Privacy } from "./privacy.ts";

const OLD_BODY =
  /^(content-(?!range$)|(etag|last-modified|(repr-)?digest|transfer-encoding|trailer|connection|keep-alive|accept-ranges|expires|age|pragma|date|surrogate-control|(.+-)?cache-control)$)/;
const SERVER_MAKE =
  /^(server(-timing)?|host|via|x-(runtime|generator|served-by|varnish|sourcefiles|redirect-by|cascade|turbo-charged-by))$|powered-by|server-(display-)?name|^x-(aspnet|envoy|kong|litespeed|drupal|backend|upstream|php|application-context|clockwork|chromelogger|wf-)|debug|exception|stack|backtrace|traceback|sql/;
/** A 5xx keeps no words from the origin, so neither do its headers. */
const WORDS = /error|message|reason|detail|warning/;

/** These lead a client on, so a web address in them is meant for it, even one on a private network. */
const LEADS_ON = /^(www-authenticate|location|content-location|link|access-control-allow-origin)$/;

/** A header's value as the caller may see it, or `undefined` if it may not. `keepsTokens` lets one that holds a token stay. */
function scrubHeader(name: string, value: string, privacy: Privacy, keepsTokens: boolean): string | undefined {
  // A cookie is meant for this client, and often looks like a credential because it is one.
  if (name === "set-cookie") return value;
  // The one header of a family such as `X-Exception-*` that a client branches on is its numeric code.
  if (SERVER_MAKE.test(name) && !(name.endsWith("-code") && /^\d+$/.test(value))) return undefined;
  // A page on the origin's own host is one of the gateway's callers.
  const safe = name.startsWith("access-control-") ? redact(value, privacy.secrets) : masked(value, privacy);
  const judged = LEADS_ON.test(name) ? safe.replace(/\bhttps?:\/\/[^/@"\s]*(?=[/"]|$)/g, "https://host") : safe;
  const exposure = exposureTo(judged, privacy);
  if (exposure === "nothing" || (exposure === "token" && keepsTokens)) return safe;
  return name === "www-authenticate" ? value.split(" ", 1).join("") : undefined;
}

function scrubHeaders(headers: [string, string][], privacy: Privacy, keepsTokens: boolean): [string, string][] {
  return headers.flatMap(([name, value]): [string, string][] => {
    const safe = scrubHeader(name, value, privacy, keepsTokens);
    return safe === undefined ? [] : [[name, safe]];
  });
}

/** The headers of an origin's error that its envelope keeps. */
export function envelopeHeaders(headers: Headers, status: number, privacy: Privacy): [string, string][] {
  const wanted = [...headers].filter(([name]) => !OLD_BODY.test(name) && !(status >= 500 && WORDS.test(name)));
  return scrubHeaders(wanted, privacy, false);
}

/** The headers of an error that keeps its own body: all but those that show internals. */
export function originalHeaders(headers: Headers, status: number, privacy: Privacy): [string, string][] {
  return scrubHeaders([...headers], privacy, status < 500);
}
