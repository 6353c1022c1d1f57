/** For a body that has been decoded: drops its coding, length and digests, and makes its `ETag` weak. */
export function describeAsDecoded(headers: Headers): void {
  headers.delete("content-encoding");
  for (const name of ["content-length", "content-md5", "digest", "content-digest", "repr-digest", "accept-ranges"])
    headers.delete(name);
  const etag = headers.get("etag");
  if (etag !== null && !etag.startsWith("W/")) headers.set("etag", `W/${etag}`);
}

/** For a body that has been decoded and written again as UTF-8. */
export function describeAsUtf8(headers: Headers): void {
  describeAsDecoded(headers);
  const type = headers.get("content-type");
  if (type !== null) headers.set("content-type", type.replace(/(charset\s*=\s*)"?(?!utf-8)[\w:.-]+"?/i, "$1utf-8"));
}

export function addVary(headers: Headers, name: string): void {
  const names = (headers.get("vary") ?? "").toLowerCase().split(",");
  if (!names.some((listed) => ["*", name.toLowerCase()].includes(listed.trim()))) headers.append("vary", name);
}

/**
 * `wanted`, with the very bytes of `original` in each header that is the same in both. Bytes that are not UTF-8 are lost
 * in a string, and survive only in a copy that the runtime makes.
 */
export function withOriginalBytes(wanted: [string, string][], original: Headers): Headers | [string, string][] {
  if (!wanted.some(([, value]) => value.includes("\ufffd"))) return wanted;
  const target = new Headers(wanted);
  const copy = new Headers(original);
  for (const name of new Set(original.keys())) if (original.get(name) !== target.get(name)) copy.delete(name);
  const kept = new Set(copy.keys());
  for (const [name, value] of target) if (!kept.has(name)) copy.append(name, value);
  return copy;
}
