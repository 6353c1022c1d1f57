import * as z from "zod/mini";
import {
  callback,
  count,
  duration,
  filledText,
  headerName,
  isUnset,
  oneOrMore,
  parsedString,
  regExp,
  strictObject,
  webUrl,
} from "./values.ts";

/** Where a request carries its token. `name` is the scheme, header, parameter, cookie or subprotocol, as the config spells it. */
export interface Source {
  kind: "scheme" | "basic" | "header" | "query" | "cookie" | "protocol";
  name: string;
  lowerName: string;
}

export const BEARER: Source = { kind: "scheme", name: "Bearer", lowerName: "bearer" };
const KINDS = ["scheme", "header", "query", "cookie", "protocol"] as const;

export function parseCredentialSource(text: string): Source | undefined {
  if (text === "bearer") return BEARER;
  if (text === "basic") return { kind: "basic", name: "Basic", lowerName: "basic" };
  const kind = KINDS.find((candidate) => text.startsWith(`${candidate}:`));
  const name = text.slice(text.indexOf(":") + 1);
  const isName = kind === "query" ? /^[!-~]+$/.test(name) && !/[&=#]/.test(name) : headerName.safeParse(name).success;
  return kind && isName ? { kind, name, lowerName: name.toLowerCase() } : undefined;
}

export function spellingOf(source: Source): string {
  if (source === BEARER) return "bearer";
  return source.kind === "basic" ? "basic" : `${source.kind}:${source.name}`;
}

const SOURCE = 'write "bearer", "basic", "scheme:NAME", "header:NAME", "query:NAME", "cookie:NAME" or "protocol:NAME"';
const everyMethod = {
  from: z._default(oneOrMore(parsedString(parseCredentialSource, SOURCE), SOURCE), [BEARER]),
  challenge: z.optional(
    z.string().check(z.regex(/^[!-~][ -~]{0,999}$/, "write a WWW-Authenticate value in ASCII on one line")),
  ),
};

/** What a `custom` method's `verify` says of a token that it knows. */
export interface CustomVerdict {
  account: string | number;
  scopes?: string[];
  tenants?: string[];
  plan?: string | null;
  /** After this, the verdict is not served from the cache. */
  expires_at?: Date | string | number | null;
}

const claimName = z.optional(filledText);
const prefix = oneOrMore(z.string().check(z.regex(/^[\w.~+/-]{1,40}$/, 'write a prefix such as "sk_"')));
const claim = z.optional(oneOrMore(filledText));
const SECRET = "use a secret of at least 32 characters or bytes; if it comes from a Worker secret, set that";
const secret = z.custom<string | Uint8Array>(
  (value) => (typeof value === "string" || value instanceof Uint8Array) && value.length >= 32,
  SECRET,
);
const isPrivateChannel = (url: URL): boolean =>
  url.protocol === "https:" || /^(localhost|127\.0\.0\.1|\[::1\])$/.test(url.hostname);

export const authMethod = z.discriminatedUnion(
  "mode",
  [
    strictObject({
      mode: z.literal("format"),
      ...everyMethod,
      prefix: z.optional(prefix),
      length: z.optional(count),
      pattern: z.optional(regExp),
    }),
    strictObject({
      mode: z.literal("keys"),
      ...everyMethod,
      prefix,
      length: z._default(z.int().check(z.minimum(16), z.maximum(256)), 32),
      pattern: z.optional(regExp),
      forward: z.optional(z.boolean()),
    }),
    strictObject({
      mode: z.literal("custom"),
      ...everyMethod,
      verify: callback<(token: string) => CustomVerdict | null | Promise<CustomVerdict | null>>(),
      cache: z._default(duration("0s", "24h"), 30_000),
    }),
    strictObject({
      mode: z.literal("jwt"),
      ...everyMethod,
      secret: z.optional(secret),
      jwksUrl: z.optional(webUrl.check(z.refine(isPrivateChannel, "use https"))),
      issuer: claim,
      audience: claim,
      leeway: z._default(duration("0s", "1h"), 0),
      accountPrefix: z.optional(z.string().check(z.regex(/^[!-~]{1,64}$/, 'write a prefix such as "staff:"'))),
      claims: z.optional(
        strictObject({ account: claimName, audience: claimName, scopes: claimName, tenants: claimName }),
      ),
    }).check(
      z.refine(
        (method) => (method.secret === undefined) !== (method.jwksUrl === undefined),
        "give either secret or jwksUrl; if it comes from a Worker secret, set that",
      ),
      // An unset variable must not switch a check off.
      z.refine(
        (method) => !isUnset(method, "issuer") && !isUnset(method, "audience"),
        "issuer or audience is undefined; set its variable, or leave the key out",
      ),
    ),
  ],
  { error: (issue) => (issue.code === "invalid_union" ? 'write "format", "keys", "jwt" or "custom"' : undefined) },
);

export type AuthMethod = z.output<typeof authMethod>;

/** What tells one set of signing keys from another. */
export function keySourceOf({ jwksUrl, secret }: JwtMethod): string {
  return jwksUrl?.href ?? String(secret);
}

export type KeysMethod = Extract<AuthMethod, { mode: "keys" }>;
export type JwtMethod = Extract<AuthMethod, { mode: "jwt" }>;
export type CustomMethod = Extract<AuthMethod, { mode: "custom" }>;
