import { decodeEntities } from "../../util/text.ts";

const UNREAD = /<(style|script|svg|nav)\b[\s\S]*?(?:<\/\1>|$)/gi;
/** A debug page may have its trace in a comment, where `<class 'int'>` is no tag. */
const COMMENT = /(?<=<!--)[\s\S]*?(?=-->|$)/g;
const BREAK = /<\/?(?:br|p|div|pre|h[1-6]|title|li|tr|textarea|header|body)\b[^<>]*>|<!--|(?<!-)-->/gi;
const CELL = /<\/t[dh]>/gi;
const TAG = /<[a-z/!][^<>]*>/gi;
const MAX_ELEMENTS = 5;
/** Where a page says what went wrong, the likeliest first. */
const ELEMENTS = ["pre", "h1", "h2", "p", "title"].map((name) => new RegExp(`<${name}(?=[\\s>])`, "i"));

function linesIn(markup: string): string {
  return decodeEntities(markup.replace(BREAK, "\n").replace(CELL, " ").replace(TAG, ""));
}

/** A page as plain text, with a line for each block, and the texts of the elements that may say what went wrong. */
export function readPage(page: string): { text: string; comments: string; headings: string[] } {
  const markup = page.replace(UNREAD, "");
  const headings = ELEMENTS.flatMap((opening) => markup.split(opening, MAX_ELEMENTS + 1).slice(1))
    .map((rest) => rest.slice(rest.indexOf(">") + 1).split(/<\/(?:pre|h\d|p|title)>/i, 1))
    .map(([content = ""]) => linesIn(content).trim());
  const comments = decodeEntities(markup.match(COMMENT)?.join("\n") ?? "");
  // A title repeats the heading, and would be taken for the line above it.
  return { text: linesIn(markup.replace(/<title>[^<]*/i, "")), comments, headings };
}
