import type { JsonObject } from "../../util/json.ts";
import type { Output } from "../command.ts";
import { type LocalWorker, withLocalWorker } from "./local-worker.ts";

function warningIn({ event, place, message, construct }: JsonObject): string[] {
  if (event === "config_warning") return [`${place}: ${message}`];
  return event === "openapi_unchecked" ? [`${place}: ${construct} is left to the origin`] : [];
}

function outputFor({ lines, mistakes, warnings: projectWarnings }: LocalWorker): Output {
  const warnings = [...projectWarnings, ...lines.flatMap(warningIn)];
  const failed = mistakes.length > 0;
  const notes = [...mistakes.map((text) => `Mistake: ${text}`), ...warnings.map((text) => `Warning: ${text}`)];
  const verdict = failed
    ? "With this config every request would get a 500. Local secrets go in .dev.vars."
    : "The config loads.";
  return { data: { ok: !failed, mistakes, warnings }, text: [...notes, verdict].join("\n"), failed };
}

/** Loads this folder's Worker, and reads its verdict from its log. */
export function checkConfig(mount: string): Promise<Output> {
  return withLocalWorker({ mount }, outputFor);
}
