import * as z from "zod/mini";
import english from "zod/v4/locales/en.js";
import { ConfigError, Mistakes } from "../errors/config-error.ts";
import { isList, isObject } from "../util/json.ts";

/** zod's small build has no messages until it is given some. An app's own choice of language stands. */
export function ensureZodMessages(): void {
  if (!z.config().localeError) z.config(english());
}

function placeOf(root: string, path: PropertyKey[]): string {
  const steps = path.map((step) => (typeof step === "number" ? `[${step}]` : `.${String(step)}`));
  return `${root}${steps.join("")}`.replace(/^\./, "");
}

function mistakesIn(issues: z.core.$ZodIssue[], parent: PropertyKey[]): { path: PropertyKey[]; fix: string }[] {
  return issues.flatMap((issue) => {
    const path = [...parent, ...issue.path];
    const fix = issue.message;
    if (issue.code === "unrecognized_keys") return issue.keys.map((key) => ({ path: [...path, key], fix }));
    if (issue.code === "invalid_key") return mistakesIn(issue.issues, path);
    // Of a union's forms, the one that the value's type fits is the one that was meant.
    const wrongForm = (inner: z.core.$ZodIssue): boolean =>
      inner.path.length === 0 && /^invalid_(type|value)$/.test(inner.code);
    const meant = issue.code === "invalid_union" ? issue.errors.find((form) => !form.some(wrongForm)) : undefined;
    return meant ? mistakesIn(meant, path) : [{ path, fix }];
  });
}

/** Other checks would go wrong without these, and name mistakes that are none. */
const ESSENTIAL = /^(auth|origin|path|methods|routes|openapi|plans|errors)$/;

/** The config without the key that has this mistake, or `undefined` if the rest cannot be judged without it. */
function withoutKey(value: unknown, [key, index, ...rest]: PropertyKey[]): unknown {
  if (!isObject(value) || typeof key !== "string") return undefined;
  if (key === "routes" && isList(value.routes) && typeof index === "number") {
    const entry = withoutKey(value.routes[index], rest);
    return entry && { ...value, routes: value.routes.with(index, entry) };
  }
  return ESSENTIAL.test(key) ? undefined : Object.fromEntries(Object.entries(value).filter(([name]) => name !== key));
}

/** Parses a part of the config that stands at `root`. It notes every mistake, and returns what is sound, if that can stand alone. */
export function parseSound<T>(schema: z.ZodMiniType<T>, value: unknown, mistakes: Mistakes, root = ""): T | undefined {
  ensureZodMessages();
  // Generating code would cost more than the one parse saves, and Workers forbid it while serving.
  const result = schema.safeParse(value, { jitless: true });
  if (result.success) return result.data;
  const found = mistakesIn(result.error.issues, []);
  for (const { path, fix } of found) mistakes.add(new ConfigError(placeOf(root, path), fix));
  const sound = found.reduce((rest, { path }) => withoutKey(rest, path), value);
  return schema.safeParse(sound, { jitless: true }).data;
}

/** The same, but it throws a `ConfigError` if there is any mistake. */
export function parseConfig<T>(schema: z.ZodMiniType<T>, value: unknown, root = ""): T {
  const mistakes = new Mistakes();
  const parsed = parseSound(schema, value, mistakes, root);
  if (mistakes.first || parsed === undefined) throw mistakes.first;
  return parsed;
}
