import { redact } from "../util/mask.ts";
import { showsInternals } from "./internals.ts";

const OLD_BODY =
  /^(content-(?!range$)|(etag|last-modified|(repr-)?digest|transfer-encoding|trailer|connection|keep-alive|accept-ranges|expires|age|pragma|date|surrogate-control|(.+-)?cache-control)$)/;
const SERVER_MAKE =
  /^(server(-timing)?|via|x-(runtime|generator|served-by|varnish|sourcefiles|redirect-by|cascade|turbo-charged-by))$|powered-by|^x-(aspnet|envoy|kong|litespeed|drupal|backend|upstream|php|application-context|clockwork|chromelogger|wf-)|debug|exception|stack|backtrace|traceback|sql/;
/** A 5xx keeps no words from the origin, so neither do its headers. */
const WORDS = /error|message|reason|detail|warning/;

/** The headers of an origin's error that its envelope keeps. */
export function keptHeaders(headers: Headers, status: number, secrets: readonly string[]): [string, string][] {
  const kept: [string, string][] = [];
  for (const [name, value] of headers) {
    if (OLD_BODY.test(name) || SERVER_MAKE.test(name) || (status >= 500 && WORDS.test(name))) continue;
    // A cookie is meant for this client, and often looks like a credential because it is one.
    if (name === "set-cookie") kept.push([name, value]);
    else if (!showsInternals(name === "location" ? value.replace(/^\w+:\/\/[^/@]*/, "") : value)) {
      kept.push([name, redact(value, secrets)]);
    } else if (name === "www-authenticate") kept.push([name, value.split(" ", 1).join("")]);
  }
  return kept;
}
