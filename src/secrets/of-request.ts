import { sentText } from "../body/sent.ts";
import type { Source } from "../config/auth-schema.ts";
import type { RoutedContext, StartedContext } from "../request/context.ts";
import type { IncomingRequest } from "../util/http/incoming.ts";
import { basicCredentials, pairsOf } from "../util/http/pairs.ts";
import { isString, tryJson } from "../util/json.ts";
import { getOrCreate } from "../util/maps.ts";
import { decodeEntities, percentDecode, unescaped } from "../util/text.ts";
import { excerptMasker } from "./excerpts.ts";
import { keysInPath, prefixedKeysIn } from "./key-shapes.ts";
import { mask } from "./mask.ts";
import { CREDENTIAL_HEADER, CREDENTIAL_PARAMETER, SECRET_FIELD } from "./names.ts";
import { queryValues, valueMasker } from "./query-values.ts";
import { decodedValue, valuesIn } from "./sources.ts";

/** A shorter cookie is a preference, and a shorter user name is a name. */
const MIN_SESSION_LENGTH = 16;
// Each secret is looked for in each text, and a caller chooses how many it seems to have.
const MAX_PARTS = 4;
const MAX_VALUES = 10;
const MAX_FOUND = 100;
const MAX_QUERY_VALUES = 20;
const MAX_PASSWORDS = 20;

const PASSWORD_IN_JSON = new RegExp(String.raw`${SECRET_FIELD}"\s{0,9}:\s{0,9}("(?:[^"\\]|\\.){8,200}")`, "gi");
const PASSWORD_IN_FORM = new RegExp(String.raw`${SECRET_FIELD}(?:\]|%5d)?=([^&\s]{8,600})`, "gi");
const PASSWORD_IN_PART = new RegExp(String.raw`${SECRET_FIELD}\]?"\r\n\r\n([^\r\n]{8,200})`, "gi");

/** A password that is a plain word would mask that word in every sentence. */
function isMaskable(password: string): boolean {
  return password.length >= 12 || /[^a-z]/i.test(password);
}

/** An `Authorization` header's credential, and what it holds if it is Basic. */
function partsOf(value: string): string[] {
  const credential = value.split(" ").at(-1) ?? "";
  const [user = "", password = ""] = /^basic /i.test(value) ? (basicCredentials(credential) ?? []) : [];
  const isKey = user.length >= MIN_SESSION_LENGTH || password.length < 2;
  const parameters = value.matchAll(/(?:token|key|signature)="?([^\s",]+)/gi);
  const quoted = Array.from(parameters, ([, part = ""]) => part).slice(0, MAX_PARTS);
  return [credential, ...quoted, isKey ? user : "", isMaskable(password) ? password : ""];
}

function credentialsIn({ headers, search }: IncomingRequest): string[] {
  const found: string[] = [];
  for (const [name, value] of headers) if (CREDENTIAL_HEADER.test(name)) found.push(...partsOf(value));
  for (const [name, value] of pairsOf(search.slice(1), "&"))
    if (CREDENTIAL_PARAMETER.test(name)) found.push(value, percentDecode(value));
  for (const [, value] of pairsOf(headers.get("cookie") ?? "", ";"))
    if (value.length >= MIN_SESSION_LENGTH) found.push(value);
  return found.filter(Boolean).slice(0, MAX_FOUND);
}

function inSource(request: IncomingRequest, source: Source): string[] {
  if (source.kind === "basic") return [];
  const values = valuesIn(request, source).slice(0, MAX_VALUES);
  return values.flatMap((value) => [value, decodedValue(value), ...partsOf(value)]);
}

const byRequest = new WeakMap<StartedContext, string[]>();

/** What must be kept out of this request's errors: the config's secrets, and anything like a credential. */
export function credentialsOf(ctx: StartedContext): string[] {
  return getOrCreate(byRequest, ctx, () => {
    const { sources = [], secrets: configured = [] } = ctx.soFar?.config ?? {};
    const listed = sources.flatMap((source) => inSource(ctx.request, source));
    return [...new Set([...listed, ...credentialsIn(ctx.request), ...configured])];
  });
}

const keysByRequest = new WeakMap<StartedContext, string[]>();

/** What has the shape of a key in the request's path. It may be a mere id, so the caller's own answer keeps it. */
export function pathKeysOf(ctx: StartedContext): string[] {
  const config = ctx.soFar?.config;
  if (!config) return [];
  const { pathname } = ctx.request;
  return getOrCreate(keysByRequest, ctx, () => keysInPath(unescaped(pathname), config).slice(0, MAX_FOUND));
}

/** What must be kept out of this request's log lines and records. */
export function secretsOf(ctx: StartedContext): string[] {
  return [...credentialsOf(ctx), ...pathKeysOf(ctx)];
}

/** The values of a body's fields that are named as passwords are, in JSON or in a form. */
function passwordsIn(text: string): string[] {
  const found = (pattern: RegExp): string[] => Array.from(text.matchAll(pattern), ([, value = ""]) => value);
  const inForm = found(PASSWORD_IN_FORM).map((value) => percentDecode(value.replaceAll("+", " ")));
  const values = [...found(PASSWORD_IN_JSON).map(tryJson).filter(isString), ...inForm, ...found(PASSWORD_IN_PART)];
  return [...new Set(values)].slice(0, MAX_PASSWORDS);
}

/** Its credentials, with the passwords in its body. Only what the origin says can repeat those. */
export function secretsAndPasswords(ctx: StartedContext, body = sentText(ctx)): string[] {
  const secrets = credentialsOf(ctx);
  return body === undefined ? secrets : [...secrets, ...passwordsIn(body).filter(isMaskable)];
}

/** The spellings of a query that are masked as secrets are, even inside a word. */
function spellingsOf(query: string, values: string[]): string[] {
  const decoded = values
    .slice(0, MAX_QUERY_VALUES)
    .flatMap((value) => [percentDecode(value), percentDecode(value.replaceAll("+", " ")).trim()]);
  return [query, ...decoded].filter(isMaskable);
}

/** Masks a code or an id of the origin's, which it may have made from the request. See `valueMasker` for `shortest`. */
export function maskedName(ctx: StartedContext, name: string, shortest?: number): string {
  const last = valueMasker(queryValues(ctx.request.search.slice(1)), shortest);
  return mask(name, secretsOf(ctx), { opaque: true, last });
}

/** Makes a function that masks a text for the log and the journal, where the text may repeat the request. */
export function recordMasker(ctx: RoutedContext): (text: string) => string {
  const query = ctx.request.search.slice(1);
  const values = queryValues(query);
  const credentials = [...new Set([...secretsOf(ctx), ...secretsAndPasswords(ctx)])];
  const known = [...credentials, ...spellingsOf(query, values)];
  // The text's entities have been decoded, and with them whatever looks like one in a secret.
  const secrets = [...new Set([...known, ...known.map(decodeEntities)])];
  const maskExcerpts = excerptMasker([...values, ...credentials]);
  const maskValues = valueMasker(values);
  const last = (text: string): string => maskValues(maskExcerpts(text));
  return (text) => mask(text, [...secrets, ...prefixedKeysIn(text, ctx.config)], { last });
}
