import type { Route } from "../../config/route.ts";
import type { RouteTable } from "../../config/table.ts";
import { alternativePaths, foldPath, type Segment, withoutSuffix } from "../../paths/path.ts";
import { percentDecode } from "../../util/text.ts";

/** A caller chooses both the depth and the number of names, and each pair of them is looked up. */
const MAX_PATHS = 4096;
const MAX_DEPTH = 32;

/**
 * The tRPC procedures that a path may name. A batch joins its names with commas. The server's own prefix is unknown,
 * and its Express adapter reads only the last segment, so a name may stand under any start of a folder.
 */
interface Procedures {
  /** Where the names may start: as the path was sent and as it decodes, and for a batch at its first comma and its last. */
  folders: Segment[][];
  names: Segment[];
  isBatch: boolean;
}

function asksForBatch(search: string): boolean {
  return /atch|%/.test(search) && new URLSearchParams(search).has("batch");
}

/** `undefined` where the request can name no procedure that its path does not show. */
function proceduresOf(table: RouteTable, path: string, search: string): Procedures | undefined {
  const isBatch = /[,%]/.test(path) && asksForBatch(search);
  if (!isBatch && !table.hasProcedures) return undefined;
  // Twice, since a proxy before the origin may decode it too.
  const decoded = percentDecode(percentDecode(path)).replaceAll("\\", "/");
  const comma = isBatch ? decoded.indexOf(",") : -1;
  const asSent = path.includes("%") ? [foldPath(path).slice(0, -1)] : [];
  if (comma < 0) {
    const segments = foldPath(decoded);
    return { folders: [segments.slice(0, -1), ...asSent], names: segments.slice(-1), isBatch: false };
  }
  const first = decoded.lastIndexOf("/", comma);
  const last = decoded.lastIndexOf("/", decoded.lastIndexOf(","));
  const folders = [...new Set([first, last])].map((slash) => foldPath(decoded.slice(0, slash)));
  const names = new Set(decoded.slice(first).split(/[,/]/));
  return { folders: [...folders, ...asSent], names: [...names].flatMap(foldPath), isBatch };
}

function hasTooManyPaths({ folders, names }: Procedures): boolean {
  return folders.some((folder) => (Math.min(folder.length, MAX_DEPTH) + 1) * names.length > MAX_PATHS);
}

/** The path of each procedure of a batch, as it would be called alone. */
export function unbatchedPaths({ folders, names, isBatch }: Procedures): Segment[][] {
  return isBatch ? folders.flatMap((folder) => names.map((name) => [...folder, name])) : [];
}

/** Whether a route is one procedure's own, and not that of a folder or a parameter. */
function namesProcedure({ patterns }: Route): boolean {
  return patterns.some(({ parts, open }) => !open && parts.at(-1)?.texts.some((text) => text !== ""));
}

/** How many segments at the start of its path a route spells out. Those are no procedure's name. */
function literalDepth({ patterns }: Route): number {
  const depths = patterns.map(({ parts }) => {
    const parameter = parts.findIndex(({ names }) => names.length > 0);
    return parameter < 0 ? parts.length : parameter;
  });
  return Math.max(0, ...depths);
}

/** The procedures' own routes in the folders above the request's, as `/trpc/render` is for `/trpc/x/render`. */
export function routesAbove(table: RouteTable, procedures: Procedures, method: string, chosen: Route): Route[] {
  const { folders, names, isBatch } = procedures;
  const routes: Route[] = [];
  for (const folder of folders) {
    for (let depth = literalDepth(chosen); depth < Math.min(folder.length, MAX_DEPTH); depth++) {
      // A route at the root, such as `/login` beside a tRPC catch-all, is no procedure unless it says so.
      const isTrpc = isBatch || (chosen.protocol === "trpc" && depth > 0);
      const found = names.flatMap((name) => table.find([...folder.slice(0, depth), name], method)?.route ?? []);
      routes.push(...found.filter((route) => namesProcedure(route) && (isTrpc || route.protocol === "trpc")));
    }
  }
  return routes;
}

/** Every way in which an origin could take a request, worked out once. */
export interface Readings {
  method: string;
  /** The other methods that the request names. */
  overrides: string[];
  /** The path as it stands. */
  segments: Segment[];
  /** Its other readings. Unset where one of them climbs out of a folder, or there are too many. */
  others?: Segment[][];
  procedures?: Procedures;
}

export function readingsOf(
  table: RouteTable,
  path: string,
  method: string,
  overrides: string[],
  search = "",
): Readings {
  // Methods that no route names are all routed alike, so one stands for the rest. A caller can send thousands.
  const unknown = overrides.find((name) => !table.methods.has(name));
  const procedures = proceduresOf(table, path, search);
  return {
    method,
    overrides: overrides.filter((name) => name === unknown || table.methods.has(name)),
    segments: foldPath(path),
    others: procedures && hasTooManyPaths(procedures) ? undefined : alternativePaths(path),
    procedures,
  };
}

/** Each reading of the path and each procedure of a batch, with and without a format suffix. */
export function everyPath({ segments, others = [], procedures }: Readings): Segment[][] {
  const unbatched = procedures ? unbatchedPaths(procedures) : [];
  return [segments, ...others, ...unbatched].flatMap((reading) => [reading, ...withoutSuffix(reading)]);
}

/** The routes that would answer 405 to some reading of the request, since they serve its path with other methods. */
export function routesRefusingMethod(table: RouteTable, readings: Readings): Route[] {
  const methods = [readings.method, ...readings.overrides];
  return everyPath(readings)
    .filter((path) => methods.some((method) => !table.find(path, method)))
    .flatMap((path) => table.methodsAt(path).flatMap((method) => table.find(path, method)?.route ?? []));
}
