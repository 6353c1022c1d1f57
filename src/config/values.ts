import * as z from "zod/mini";
import { parseDuration, parseSize } from "./units.ts";

/** An object with no keys but its own. The message lists them, since an unknown key is usually a misspelt one. */
export function strictObject<Shape extends z.core.$ZodLooseShape>(
  shape: Shape,
): z.ZodMiniObject<Shape, z.core.$strict> {
  const known = Object.keys(shape).join(", ");
  return z.strictObject(shape, {
    error: (issue) => (issue.code === "unrecognized_keys" ? `unknown key; use one of ${known}` : undefined),
  });
}

/** A string that `read` turns into a value, or refuses with `fix`. */
export function parsedString<T>(read: (text: string) => T | undefined, fix: string): z.ZodMiniType<T, string> {
  return z.pipe(
    z.string(fix),
    z.transform((text, context) => {
      const value = read(text);
      if (value === undefined) context.issues.push({ code: "custom", message: fix, input: text, continue: true });
      return value ?? z.NEVER;
    }),
  );
}

export function duration(min: string, max: string): z.ZodMiniType<number, string> {
  const low = parseDuration(min) ?? 0;
  const high = parseDuration(max) ?? 0;
  return parsedString((text) => {
    const ms = parseDuration(text);
    return ms !== undefined && ms >= low && ms <= high ? ms : undefined;
  }, `write a duration from "${min}" to "${max}", with the unit ms, s, m, h or d`);
}

export const wholeNumber = z.int().check(z.minimum(0));

const SIZE = 'write a number of bytes, or a size such as "64KB" or "1MB"';
export const size = z.union([wholeNumber, parsedString(parseSize, SIZE)], SIZE);

export const webUrl = parsedString((text) => {
  const url = URL.parse(text);
  return url && /^https?:$/.test(url.protocol) && !url.username && !url.password ? url : undefined;
}, 'write a URL such as "https://api.example.com", with no user or password; if it comes from a variable, set that');

function compiled(source: string): RegExp | undefined {
  try {
    return new RegExp(source);
  } catch {
    return undefined;
  }
}

const PATTERN = "write a regular expression";
export const regExp = z.pipe(
  z.union([z.instanceof(RegExp), parsedString(compiled, PATTERN)], PATTERN),
  // With `g` or `y` a pattern remembers where it stopped, and would fail every second request.
  z.transform((pattern) => new RegExp(pattern.source, pattern.flags.replace(/[gy]/g, ""))),
);

export function oneOrMore<T, Input>(item: z.ZodMiniType<T, Input>, fix?: string): z.ZodMiniType<T[], Input | Input[]> {
  const toList = z.transform((value: T) => [value]);
  return z.union([z.pipe(item, toList), z.array(item).check(z.minLength(1))], fix);
}

export const scope = z
  .string()
  .check(z.regex(/^[!#-[\]-~]{1,200}$/, "write a scope in ASCII, without spaces or quotes"));

export function callback<T>(): z.ZodMiniType<T, T> {
  return z.custom<T>((value) => typeof value === "function", "pass a function");
}

/** Whether a key was written and has no value, as when it comes from a variable that is not set. */
export function isUnset<T extends object>(settings: T, key: keyof T): boolean {
  return key in settings && settings[key] === undefined;
}

export const filledText = z.string().check(z.minLength(1));
export const count = z.int().check(z.minimum(1));
export const headerName = z.string().check(z.regex(/^[\w!#$%&'*+.^`|~-]+$/, "write a header name"));

export function isStrongToken(token: string): boolean {
  return /^[\w.~+/=-]{32,}$/.test(token) && new Set(token).size >= 8;
}
