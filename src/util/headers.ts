/** For a body whose bytes have changed: drops its length and digests, and makes its `ETag` weak. */
export function forgetOldBytes(headers: Headers): void {
  for (const name of ["content-length", "content-md5", "digest", "content-digest", "repr-digest", "accept-ranges"])
    headers.delete(name);
  const etag = headers.get("etag");
  if (etag !== null && !etag.startsWith("W/")) headers.set("etag", `W/${etag}`);
}

export function addVary(headers: Headers, name: string): void {
  const names = (headers.get("vary") ?? "").toLowerCase().split(",");
  if (!names.some((listed) => ["*", name.toLowerCase()].includes(listed.trim()))) headers.append("vary", name);
}
