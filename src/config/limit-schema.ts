import * as z from "zod/mini";
import type { LimitSubject } from "./middleware.ts";
import { callback, count, duration, strictObject } from "./values.ts";

const MAX_LIMITS = 8;
const BY = 'write "key", "account", "ip", "all" or a function';

export const windowLimit = { limit: count, window: duration("100ms", "366d") };

const limit = strictObject({
  ...windowLimit,
  name: z.optional(z.string().check(z.regex(/^[\w.-]{1,40}$/, 'write a name such as "burst"'))),
  by: z._default(z.union([z.enum(["key", "account", "ip", "all"]), callback<LimitSubject>()], BY), "key"),
  store: z._default(z.enum(["durable", "kv"]), "durable"),
  onFailure: z._default(z.enum(["allow", "deny"]), "allow"),
  observe: z.optional(z.boolean()),
  slack: z.optional(z.number().check(z.minimum(0), z.maximum(0.2))),
});

export type RateLimit = z.output<typeof limit>;

export function kindOfLimit({ by }: Pick<RateLimit, "by">): Extract<RateLimit["by"], string> | "function" {
  return typeof by === "function" ? "function" : by;
}

function hasDistinctNames(list: (RateLimit | "default")[]): boolean {
  const names = list.flatMap((entry) => (entry === "default" ? "" : (entry.name ?? [])));
  return new Set(names).size === names.length;
}

/** `false`, one limit or a list, each of which becomes a list. */
function limitList<Entry extends RateLimit | "default", Input>(entry: z.ZodMiniType<Entry, Input>) {
  const list = z
    .array(entry)
    .check(
      z.minLength(1, "list a limit, or write false"),
      z.maxLength(MAX_LIMITS),
      z.refine(hasDistinctNames, 'give each limit its own name, and list "default" once'),
    );
  return z.pipe(
    z.union([z.literal(false), limit, list], "write false, { limit, window } or a list of limits"),
    z.transform((value): (Entry | RateLimit)[] => (value === false ? [] : [value].flat())),
  );
}

const entry = z.union([z.literal("default"), limit], 'write "default" or { limit, window }');

export const routeLimits = limitList(entry);
/** The top level's and a plan's, which are what `"default"` stands for. */
export const defaultLimits = limitList(
  z.pipe(
    z.custom<z.input<typeof limit>>((value: unknown) => value !== "default", '"default" belongs in a route\'s list'),
    limit,
  ),
);

export const concurrency = z.union(
  [z.literal(false), strictObject({ limit: count, by: z._default(z.enum(["key", "account", "ip", "all"]), "key") })],
  "write false or { limit, by }",
);

export type Concurrency = Exclude<z.output<typeof concurrency>, false>;
