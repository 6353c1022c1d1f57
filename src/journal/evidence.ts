import * as z from "zod/mini";
import { parseCredentialSource } from "../config/auth-schema.ts";
import { isString, type JsonObject } from "../util/json.ts";
import { truncate } from "../util/text.ts";

const MAX_TEXT = 500;
/** A limit's window is counted in this many slots. One slot more covers any window that slides over them. */
export const SLOTS = 6;
/** Stands for the callers that there was no room to name. */
export const OTHER_CALLERS = "(others)";

/** Reads a value of another shape as absent. `z.catch` would do, but brings all of zod's utilities into the bundle. */
function lenient<T>(schema: z.ZodMiniType<T>): z.ZodMiniOptional<z.ZodMiniType<T | undefined>> {
  return z.optional(z.transform((value: unknown) => schema.safeParse(value).data));
}

const text = lenient(z.string().check(z.overwrite((value) => truncate(value, MAX_TEXT))));
const number = lenient(z.number().check(z.minimum(0)));
const flag = lenient(z.boolean());
const list = lenient(z.array(z.string().check(z.maxLength(MAX_TEXT))).check(z.maxLength(100)));

const terms = {
  /** The config's id. An earlier release gives none. */
  config: text,
  routing: text,
  /** A hash of the origin's host and base path. */
  origin_id: text,
  /** A new entry of `routes` for this endpoint can loosen the guard, and nothing that is enforced. */
  may_add_route: flag,
  /** What a public route would lose, where that is why none may be added. */
  loses: text,
  /** A new value of the guard's top-level key can loosen it, and nothing that is enforced. */
  may_set_key: flag,
  /** The route's `auth` is the top-level one. */
  inherits: flag,
  /** The route needs no credential, though others do. */
  is_public: flag,
  accepts: list,
  own_challenge: text,
  own_credentials: flag,
  own_expose: list,
};

/** What a config says of one guard at one endpoint. */
export const termsSchema = z.object(terms);
export type Terms = z.output<typeof termsSchema>;

/** The same of the config that is running, and how it has settled the evidence of an earlier one. */
export const runningSchema = z.object({ ...terms, settled: text });
export type Running = Terms & { settled?: "admitted" | "changed" | "enforced" | "moved" };

/** What the requests that are counted together have in common. The journal stores it, so only ever add to it. */
export const evidenceSchema = z.object({
  /** What an observed guard let through, what an enforced one refused, or an error that left without the envelope. */
  kind: z.enum(["observed", "enforced", "old_caller"]),
  /** What the origin did: it served the request, asked for a credential, refused it otherwise, or did not say. */
  verdict: z.optional(z.enum(["served", "denied", "refused", "none"])),
  route: text,
  code: text,
  guard: text,
  method: text,
  folded_path: text,
  origin_status: number,
  origin_type: text,
  envelope: flag,
  user_agent: text,
  page: text,
  page_access: text,
  page_credentials: flag,
  page_expose: text,
  preflight: flag,
  needs_preflight: flag,
  ambiguous: flag,
  id_is_file: flag,
  credential_in: text,
  has_cookie: flag,
  challenge: text,
  limit: text,
  limit_size: number,
  limit_ms: number,
  limit_by: text,
  limit_slack: number,
  limit_key: text,
  /** Where a request past a limit was served. The limit counts all paths together, so bursts do too. */
  limit_at: text,
  param: text,
  ...terms,
});
export type Evidence = z.output<typeof evidenceSchema>;

/** The evidence in one log line, with what sets its request apart from those that it is counted with. */
export interface LineEvidence {
  evidence: Evidence;
  /** `""` where the line names nobody. */
  caller: string;
  /** The body's bytes, or the wait for the origin. */
  peak: number;
  requestId: string;
  time?: number;
  /** For a rate limit: which part of which window the request fell in. */
  slot?: number;
}

export function isRedirect({ origin_status: status = 0 }: Evidence): boolean {
  return status >= 300 && status < 400 && status !== 304;
}

/** The source that would have read a request's credential. One that was read already has found it malformed. */
export function missingSource({ code = "", credential_in: source, accepts = [] }: Evidence): string | undefined {
  if (!/^(missing|malformed)_authorization$/.test(code)) return undefined;
  if (source === undefined || !parseCredentialSource(source)) return undefined;
  if (!accepts.includes(source)) return source;
  return /^(bearer|basic|scheme:)/.test(source) ? "header:authorization" : undefined;
}

function verdictOf({ origin_status: status, origin_failed }: JsonObject): Evidence["verdict"] {
  if (typeof status !== "number" || status >= 500 || origin_failed === true) return "none";
  if (status < 400) return "served";
  return status === 401 || status === 403 ? "denied" : "refused";
}

function ofObserved(line: JsonObject): Evidence {
  const param = isString(line.param) ? line.param.replace(/(?<![^.])\d+(?![^.])/g, "0") : undefined;
  const evidence = evidenceSchema.parse({ ...line, param, kind: "observed", verdict: verdictOf(line) });
  if (evidence.guard !== "rateLimit") return evidence;
  const { method, folded_path, origin_status, origin_type, ...general } = evidence;
  // Anyone can make up paths that are refused, and a redirect shows nothing of what is at one.
  const isSuccess = evidence.verdict === "served" && !isRedirect(evidence) && folded_path !== undefined;
  return isSuccess ? { ...general, limit_at: `${method} ${folded_path}` } : general;
}

function ofFailure(line: JsonObject): Evidence | undefined {
  const { route, code, account, user_agent } = line;
  if (line.envelope === false)
    return evidenceSchema.parse({ kind: "old_caller", user_agent: account ? undefined : user_agent });
  const isRefusal = Number(line.status) < 499 || code === "external_timeout";
  if (line.origin_status !== undefined || !isRefusal || String(route).startsWith("/_gateway")) return undefined;
  return evidenceSchema.parse({ kind: "enforced", route, code });
}

function callerIn(line: JsonObject, { kind, guard, limit_by }: Evidence): string {
  const named = (word: string, name: unknown): string | undefined =>
    isString(name) && name !== "" ? `${word} ${truncate(name, MAX_TEXT)}` : undefined;
  const account = named("account", line.account) ?? named("key", line.key_id);
  // Anyone can make up tokens and addresses, so they name a caller only where the advice needs them to.
  if (kind === "enforced" && line.status !== 401) return account ?? named("token", line.token_hash) ?? "";
  if (kind !== "observed") return account ?? "";
  const address = guard === "rateLimit" ? named("address", line.address) : undefined;
  if (limit_by === "ip") return address ?? "";
  return account ?? named("token", line.token_hash) ?? address ?? named("token", line.credential_id) ?? "";
}

/** What a log line says about going live, if anything. A log and the journal both hold their lines to this. */
export function evidenceIn(event: unknown, line: JsonObject): LineEvidence | undefined {
  if (event !== "would_refuse" && event !== "request_failed") return undefined;
  const evidence = event === "would_refuse" ? ofObserved(line) : ofFailure(line);
  if (!evidence) return undefined;
  const time = Date.parse(String(line.time)) || undefined;
  const measureByGuard: JsonObject = { size: line.bytes, timeout: line.origin_ms };
  const peak = number.parse(measureByGuard[String(evidence.guard)]) ?? 0;
  const slot = time && evidence.limit_ms ? Math.floor((time * SLOTS) / evidence.limit_ms) : undefined;
  return { evidence, caller: callerIn(line, evidence), peak, requestId: text.parse(line.request_id) ?? "", time, slot };
}
