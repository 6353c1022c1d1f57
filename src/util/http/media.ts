/** A parsed request body, and how many values it has. */
export interface JsonBody {
  value: unknown;
  values: number;
  listsAllFaults: boolean;
}

export function isJsonType(mediaType: string): boolean {
  return /^(application|text)\/([\w.+-]+\+)?json$/.test(mediaType);
}

/** Whether an answer of this type is one JSON value. Some JSON-RPC servers use two more, if the caller does. */
export function isJsonDocument(mediaType: string): boolean {
  return isJsonType(mediaType) || mediaType === "application/json-rpc" || mediaType === "application/jsonrequest";
}

export function isJsonLines(mediaType: string): boolean {
  return /^application\/(x-|[\w.-]+\+)?(ndjson|jsonl(ines)?|json-seq)$/.test(mediaType);
}

export function charsetOf(contentType: string | null | undefined): string | undefined {
  return contentType?.match(/;\s*charset\s*=\s*"?([\w:.-]+)/i)?.[1];
}

export function mediaTypeOf(contentType: string | null | undefined): string {
  return (contentType ?? "").split(";", 1).join("").trim().toLowerCase();
}
