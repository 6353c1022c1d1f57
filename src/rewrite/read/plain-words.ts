import { decodeEntities } from "../../util/text.ts";

const BREAK = /<br ?\/?>/gi;
/** A closing tag tells markup from a placeholder such as `<id>`. */
const MARKUP = /<\/(?:p|a|b|strong|em|code)>/;
const INLINE_TAG = /<\/?(?:p|a|b|strong|em|code)(?: [^<>]{0,300})?>/g;

export function withLineBreaks(text: string): string {
  return text.replace(BREAK, "\n");
}

/** A message that was written for a web page, as plain text. */
export function plainWords(text: string): string {
  if (!/[<&]/.test(text)) return text;
  const lines = withLineBreaks(text);
  return decodeEntities(MARKUP.test(lines) ? lines.replaceAll("</p><p>", " ").replace(INLINE_TAG, "") : lines);
}
