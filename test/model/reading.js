// How the most lenient of servers takes a request.

/** Decodes twice, and ignores letter case, `;params`, a format suffix and doubled slashes. */
export function laxPath(path) {
  const plain = decodeURIComponent(decodeURIComponent(path))
    .toLowerCase()
    .replace(/;[^/]*|\.json$/g, "")
    .replace(/[\\/]+/g, "/");
  return new URL(plain, "https://origin.test").pathname.replace(/\/$/, "");
}

/** The endpoints that it runs for a path: one, or each procedure of a tRPC batch. */
export function endpointsAt(path, query) {
  const plain = laxPath(path);
  const [, folder, ...rest] = plain.split("/");
  // A file's name may hold a slash.
  if (folder === "files") return [`/files/${encodeURIComponent(rest.join("/"))}`];
  if (folder !== "trpc") return [plain];
  // tRPC's Express adapter reads only the last segment.
  const names = query.includes("batch=1") ? rest.at(-1).split(",") : [rest.at(-1)];
  return names.map((name) => `/trpc/${name}`);
}
