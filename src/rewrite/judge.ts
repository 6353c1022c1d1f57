import { TOKEN_NAME } from "../secrets/names.ts";
import { cleanPart } from "./clean-part.ts";
import type { Privacy } from "./privacy.ts";
import { exposureTo, masked, unknownPart } from "./privacy.ts";

export const MESSAGE_NAME =
  /message$|^(msg|errors?|err|detail|description|errordescription|reason|title|faultstring|)$/;

/** What becomes of one text in an error that keeps its shape: it stays, is masked, is cut short, or is blanked. */
export function judgeText(name: string, text: string, status: number, privacy: Privacy): string {
  if (text.trim() === "") return text;
  const safe = masked(text, privacy);
  const exposure = exposureTo(safe, privacy);
  if (exposure === "nothing") return safe;
  if (status >= 500) return "";
  // A token that is a member's whole value, or stands in a link, is one that the origin hands its caller.
  const isHanded = exposure === "token" && !/\s/.test(safe) && (TOKEN_NAME.test(name) || /^(eyJ|https?:)/.test(safe));
  if (isHanded) return safe;
  const part = MESSAGE_NAME.test(name) ? cleanPart(safe, unknownPart(safe, privacy)) : undefined;
  return part !== undefined && exposureTo(part, privacy) === "nothing" ? part : "";
}
