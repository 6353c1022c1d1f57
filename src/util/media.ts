/** A parsed request body, and how many values it has. */
export interface JsonBody {
  value: unknown;
  values: number;
  listsAllFaults: boolean;
}

export function isJsonType(mediaType: string): boolean {
  return /^(application|text)\/([\w.+-]+\+)?json$/.test(mediaType);
}

export function charsetOf(contentType: string | null | undefined): string | undefined {
  return contentType?.match(/;\s*charset\s*=\s*"?([\w:.-]+)/i)?.[1];
}

export function mediaTypeOf(contentType: string | null | undefined): string {
  return (contentType ?? "").split(";", 1).join("").trim().toLowerCase();
}
