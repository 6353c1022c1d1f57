import * as z from "zod/mini";
import english from "zod/v4/locales/en.js";
import { ConfigError } from "../errors/config-error.ts";

/** zod's small build has no messages until it is given some. An app's own choice of language stands. */
export function ensureZodMessages(): void {
  if (!z.config().localeError) z.config(english());
}

function placeOf(root: string, path: PropertyKey[]): string {
  const steps = path.map((step) => (typeof step === "number" ? `[${step}]` : `.${String(step)}`));
  return `${root}${steps.join("")}`.replace(/^\./, "");
}

function mistakesIn(issues: z.core.$ZodIssue[], parent: PropertyKey[]): [PropertyKey[], string][] {
  return issues.flatMap((issue): [PropertyKey[], string][] => {
    const path = [...parent, ...issue.path];
    if (issue.code === "unrecognized_keys") return issue.keys.map((key) => [[...path, key], issue.message]);
    if (issue.code === "invalid_key") return mistakesIn(issue.issues, path);
    // Of a union's forms, the one that the value's type fits is the one that was meant.
    const wrongForm = (inner: z.core.$ZodIssue): boolean =>
      inner.path.length === 0 && /^invalid_(type|value)$/.test(inner.code);
    const meant = issue.code === "invalid_union" ? issue.errors.find((form) => !form.some(wrongForm)) : undefined;
    return meant ? mistakesIn(meant, path) : [[path, issue.message]];
  });
}

/** Parses a part of the config that stands at `root`, or throws a `ConfigError` about the first mistake. */
export function parseConfig<T>(schema: z.ZodMiniType<T>, value: unknown, root = ""): T {
  ensureZodMessages();
  // Generating code would cost more than the one parse saves, and Workers forbid it while serving.
  const result = schema.safeParse(value, { jitless: true });
  if (result.success) return result.data;
  const [path = [], fix = "is not valid"] = mistakesIn(result.error.issues, [])[0] ?? [];
  throw new ConfigError(placeOf(root, path), fix);
}
