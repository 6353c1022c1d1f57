import { MASK } from "./mask.ts";
import { plainOf, wordsIn } from "./words.ts";

/** Where an origin has cut what it quotes. */
const CUT = /(\.{3}|…)/;

/** Masks as many words at one edge of a text as stand together in `known`. */
function maskEdge(text: string, edge: "start" | "end", known: string): string {
  const words = wordsIn(text);
  let part = "";
  let from = text.length;
  let to = 0;
  for (const { folded, start, end } of edge === "start" ? words : words.reverse()) {
    part = edge === "start" ? `${part} ${folded}` : `${folded} ${part}`;
    if (!known.includes(part.trim())) break;
    from = Math.min(from, start);
    to = Math.max(to, end);
  }
  return to === 0 ? text : text.slice(0, from) + MASK + text.slice(to);
}

function maskBesideCuts(text: string, known: string): string {
  const plain = plainOf(text);
  const pieces = plain.split(CUT);
  const masked = pieces.map((piece, at) => {
    // After a closed quotation, the origin's own sentence goes on.
    const isResumed = /["']$/.test(pieces[at - 2] ?? "") && piece.startsWith(" ");
    const rest = at === 0 || isResumed ? piece : maskEdge(piece, "start", known);
    return at === pieces.length - 1 ? rest : maskEdge(rest, "end", known);
  });
  const result = masked.join("");
  return result === plain ? text : result;
}

/** Makes a function that masks any part of these values beside an ellipsis, as in `"mysecretdi"... is not valid JSON`. */
export function excerptMasker(values: string[]): (text: string) => string {
  let known: string | undefined;
  return (text) => {
    if (!CUT.test(text)) return text;
    known ??= Array.from(wordsIn(values.map(plainOf).join(" ")), ({ folded }) => folded).join(" ");
    return maskBesideCuts(text, known);
  };
}
