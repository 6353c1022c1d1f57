const UTF8 = new TextDecoder("utf-8", { fatal: true, ignoreBOM: false });

/** The encoding that the first bytes give away: a byte-order mark, or the zero bytes of ASCII in UTF-16. */
export function markedEncoding([first, second, third]: Uint8Array): string | undefined {
  if (first === 0xef && second === 0xbb && third === 0xbf) return "utf-8";
  if ((first === 0xff && second === 0xfe) || (first && second === 0)) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || (first === 0 && second)) return "utf-16be";
  return undefined;
}

function decodeAs(bytes: Uint8Array, encoding: string): string | undefined {
  try {
    return (encoding === "utf-8" ? UTF8 : new TextDecoder(encoding, { fatal: true, ignoreBOM: false })).decode(bytes);
  } catch {
    return undefined;
  }
}

/**
 * Decodes by what the bytes show, and by `charset` only where they are not UTF-8: labels are often wrong, while
 * legacy text is almost never valid UTF-8 by chance. `undefined` means that no reading fits.
 */
export function decodeText(bytes: Uint8Array, charset?: string): string | undefined {
  const marked = markedEncoding(bytes);
  if (marked) return decodeAs(bytes, marked);
  return decodeAs(bytes, "utf-8") ?? (charset === undefined ? undefined : decodeAs(bytes, charset));
}

const TAIL = String.raw`%[89ab][\da-f]`;
/** Escapes that spell well-formed UTF-8 (RFC 3629). */
const UTF8_ESCAPES = new RegExp(
  String.raw`^(?:%[0-7][\da-f]|%(?:c[2-9a-f]|d[\da-f])${TAIL}|%(?:e0%[ab][\da-f]|ed%[89][\da-f]|e[1-9abcef]${TAIL})${TAIL}|%(?:f0%[9ab][\da-f]|f4%8[\da-f]|f[1-3]${TAIL})${TAIL}${TAIL})+$`,
  "i",
);

/** Like `decodeURIComponent`, but an escape that is not UTF-8 stays as it is. */
export function percentDecode(text: string): string {
  if (!text.includes("%")) return text;
  // Tested and not tried, since an exception for each of a caller's thousand escapes would be slow.
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (run) =>
    UTF8_ESCAPES.test(run) ? decodeURIComponent(run) : run.replace(/%[0-7][0-9a-f]/gi, decodeURIComponent),
  );
}

/** At most `max` characters, ending in an ellipsis where it was cut, and never in half a character. */
export function truncate(text: string, max: number): string {
  return text.length <= max ? text : `${text.slice(0, max - 1).replace(/[\ud800-\udbff]$/, "")}…`;
}

const NAMED_ENTITIES = new Map(Object.entries({ lt: "<", gt: ">", amp: "&", quot: '"', apos: "'", nbsp: " " }));

export function decodeEntities(text: string): string {
  return text.replace(/&(?:#x([0-9a-f]{1,5})|#(\d{1,6})|([a-z]{2,4}));/gi, (entity, hex, decimal, name) => {
    if (name) return NAMED_ENTITIES.get(name) ?? entity;
    return String.fromCodePoint(hex ? Number.parseInt(hex, 16) : Number(decimal));
  });
}

/** A text with one layer of the escapes of URLs, HTML and string literals undone. */
export function withoutEscapes(text: string): string {
  // Each run of backslashes is matched once and whole. Trying it from each of its positions would be quadratic.
  return percentDecode(decodeEntities(text)).replace(
    /\\+(?:u([\da-fA-F]{4})|x([\da-fA-F]{2})|(["'/n]))?/g,
    (run, long?: string, short?: string, plain?: string) => {
      const code = long ?? short;
      if (code !== undefined) return String.fromCharCode(Number.parseInt(code, 16));
      return plain === "n" ? "\n" : (plain ?? run);
    },
  );
}

/** A text with up to three layers of escapes undone, as a URL has that is quoted in JSON on a page. */
export function unescaped(text: string): string {
  let plain = text;
  for (let layers = 0; layers < 3 && /[%&\\]/.test(plain); layers++) plain = withoutEscapes(plain);
  return plain;
}

/** JSON on which no terminal acts. `JSON.stringify` leaves C1 controls and the marks that reorder text as they are. */
export function inertJson(value: unknown, indent?: number): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(value, null, indent).replace(/[\x7f-\x9f\u2028-\u202e\u2066-\u2069]/g, escaped);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
