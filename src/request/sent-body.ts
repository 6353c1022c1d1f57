import { isString, tryJson } from "../util/json.ts";
import { concat, consume } from "../util/streams.ts";
import { percentDecode } from "../util/text.ts";
import { sleep } from "../util/time.ts";
import type { RequestContext } from "./context.ts";

/** So much of a body is kept in mind, to recognise it if an error repeats it. */
const KNOWN_BYTES = 16 * 1024;
/** So much of it is read for the ids of JSON-RPC calls. */
const CALL_BYTES = 64 * 1024;
const CALL_MS = 2000;
/** Once middleware has given up, there is time only for the bytes that have arrived. */
const ARRIVED_MS = 50;
const MAX_PASSWORDS = 20;

const SECRET_FIELD = String.raw`(?:password|passwd|passphrase|secret|card_?number)(?:_?confirmation)?`;
const IN_JSON = new RegExp(String.raw`${SECRET_FIELD}"\s{0,9}:\s{0,9}("(?:[^"\\]|\\.){8,200}")`, "gi");
const IN_FORM = new RegExp(String.raw`${SECRET_FIELD}(?:\]|%5d)?=([^&\s]{8,600})`, "gi");
const IN_PART = new RegExp(String.raw`${SECRET_FIELD}\]?"\r\n\r\n([^\r\n]{8,200})`, "gi");

/** How much of a body that streams is to be copied. */
export function copiedBytes({ route }: RequestContext): number {
  return route.protocol === "jsonrpc" ? CALL_BYTES : KNOWN_BYTES;
}

function textOf(chunks: Uint8Array[], maxBytes: number): string | undefined {
  const size = chunks.reduce((sum, chunk) => sum + chunk.length, 0);
  return size === 0 ? undefined : new TextDecoder().decode(concat(chunks, Math.min(size, maxBytes)));
}

/** The start of the request's body as text, as far as the gateway has seen it. */
export function sentText({ body }: RequestContext, maxBytes = KNOWN_BYTES): string | undefined {
  return textOf(body.bytes ? [body.bytes] : (body.copy ?? []), maxBytes);
}

/** The start of a JSON-RPC request that has gone to the origin. `held` is its body, where that was held. */
export function sentCalls({ body }: RequestContext, held: Uint8Array | undefined): string | undefined {
  return textOf(held ? [held] : (body.copy ?? []), CALL_BYTES);
}

/** The start of a JSON-RPC request that is being refused, which may not have been read yet. */
export async function refusedCalls(ctx: RequestContext): Promise<string | undefined> {
  const { body } = ctx.request;
  const seen = sentText(ctx, CALL_BYTES);
  if (seen !== undefined || !body || body.locked) return seen;
  const chunks: Uint8Array[] = [];
  let size = 0;
  // For middleware's own refusal, should it give up on this one.
  ctx.body.copy = chunks;
  const reading = consume(body, CALL_MS, (chunk) => {
    chunks.push(chunk);
    size += chunk.length;
    return size < CALL_BYTES;
  });
  const givenUp = ctx.cancellation?.decision.then(async (decided) => {
    await (decided === "cancelled" ? sleep(ARRIVED_MS) : reading);
  });
  await Promise.race([reading, givenUp ?? reading]);
  return textOf(chunks, CALL_BYTES);
}

/** The values of a body's fields that are named as passwords are, in JSON or in a form. */
export function passwordsIn(text: string): string[] {
  const found = (pattern: RegExp): string[] => Array.from(text.matchAll(pattern), ([, value = ""]) => value);
  const inForm = found(IN_FORM).map((value) => percentDecode(value.replaceAll("+", " ")));
  const values = [...found(IN_JSON).map(tryJson).filter(isString), ...inForm, ...found(IN_PART)];
  return [...new Set(values)].slice(0, MAX_PASSWORDS);
}
