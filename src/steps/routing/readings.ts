import type { Route } from "../../config/route.ts";
import type { RouteTable } from "../../config/table.ts";
import { alternativePaths, foldPath, type Segment, withoutSuffix } from "../../paths/path.ts";
import { hasTooManyPaths, type Procedures, proceduresOf, unbatchedPaths } from "./procedures.ts";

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
