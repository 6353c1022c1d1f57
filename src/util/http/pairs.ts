import { decodeText } from "../text.ts";

/** The `name=value` pairs of a query or a `Cookie` header, each as it is written, with the piece that it came from. */
export function pairsOf(text: string, separator: string): [name: string, value: string, piece: string][] {
  if (text === "") return [];
  return text.split(separator).map((piece) => {
    const equals = piece.includes("=") ? piece.indexOf("=") : piece.length;
    return [piece.slice(0, equals).trim(), piece.slice(equals + 1).trim(), piece];
  });
}

/** The user and the password of a Basic credential (RFC 7617), or `undefined` if it is not base64. */
export function basicCredentials(encoded: string): [user: string, password: string] | undefined {
  try {
    const bytes = Uint8Array.from(atob(encoded), (character) => character.charCodeAt(0));
    const [user = "", ...rest] = (decodeText(bytes, "latin1") ?? "").split(":");
    return [user, rest.join(":")];
  } catch {
    return undefined;
  }
}
