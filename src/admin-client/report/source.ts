import { isList, isObject, type JsonObject } from "../../util/json.ts";
import { inertJson } from "../../util/text.ts";

/** A value as TypeScript, on one line. */
export function sourceOf(value: unknown): string {
  if (isList(value)) return `[${value.map(sourceOf).join(", ")}]`;
  if (!isObject(value)) return inertJson(value);
  const members = Object.entries(value).map(([key, member]) => `${key}: ${sourceOf(member)}`);
  return `{ ${members.join(", ")} }`;
}

/** Config keys as TypeScript, with a line for each route. */
export function typeScriptOf(keys: JsonObject): string {
  const lines = Object.entries(keys).map(([key, value]) =>
    isList(value)
      ? `${key}: [\n${value.map((entry) => `  ${sourceOf(entry)},\n`).join("")}],`
      : `${key}: ${sourceOf(value)},`,
  );
  return lines.join("\n");
}
