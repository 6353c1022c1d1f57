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

/** Like `decodeURIComponent`, but an escape that is not UTF-8 stays as it is. */
export function percentDecode(text: string): string {
  if (!text.includes("%")) return text;
  return text.replace(/(?:%[0-9a-f]{2})+/gi, (run) => {
    try {
      return decodeURIComponent(run);
    } catch {
      return run.replace(/%[0-7][0-9a-f]/gi, decodeURIComponent);
    }
  });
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

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
