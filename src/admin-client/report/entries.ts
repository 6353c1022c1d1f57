import { fitsPart, parseRoutePath } from "../../paths/pattern.ts";
import type { JsonObject } from "../../util/json.ts";
import { getOrCreate, groupBy } from "../../util/maps.ts";

export interface Entry {
  path: string;
  method: string;
  policies: JsonObject;
}

/** Each `:id` of a path needs a name of its own. */
function withNumberedIds(path: string): string {
  let count = 0;
  return path.replace(/\/:id(?![\w-])/g, () => {
    count++;
    return count === 1 ? "/:id" : `/:id${count}`;
  });
}

function rank(segment: string): string {
  if (!segment.startsWith(":")) return `1${segment}`;
  return /^:[\w-]+$/.test(segment) ? "21" : `20${segment.replace(/^:[\w-]+/, "")}`;
}

/** The first entry that matches wins, so names go before parameters. */
function pathKey(path: string): string {
  return path.split("/").map(rank).join("\0");
}

/** Whether an entry for one method and path takes the requests of another. One for GET serves HEAD too. */
export function covers(entry: Omit<Entry, "policies">, method: string, path: string): boolean {
  if (entry.method !== method && !(entry.method === "GET" && method === "HEAD")) return false;
  const parts = parseRoutePath(entry.path)?.parts ?? [];
  const segments = path.split("/").filter(Boolean);
  return parts.length === segments.length && parts.every((part, index) => fitsPart(part, segments[index] ?? ""));
}

/** New entries for `routes`, one for each endpoint. */
export class Entries {
  readonly #byEndpoint = new Map<string, Entry>();

  add(method: string, path: string, policies: JsonObject): void {
    const entry = getOrCreate(this.#byEndpoint, `${method} ${pathKey(path)}`, () => ({ path, method, policies: {} }));
    Object.assign(entry.policies, policies);
  }

  get all(): Entry[] {
    return [...this.#byEndpoint.values()];
  }

  /** An entry for HEAD hides the one for GET from those requests, and so needs its policies too. */
  #withGet(entry: Entry): Entry {
    const get = entry.method === "HEAD" ? this.#byEndpoint.get(`GET ${pathKey(entry.path)}`) : undefined;
    return { ...entry, policies: { ...get?.policies, ...entry.policies } };
  }

  /** As the config spells them, in an order in which none hides another. */
  routes(): JsonObject[] {
    const entries = this.all.map((entry) => ({
      ...this.#withGet(entry),
      order: `${pathKey(entry.path)}\0\0${entry.method === "HEAD" ? "" : entry.method}`,
    }));
    entries.sort((a, b) => Number(a.order > b.order) - Number(a.order < b.order));
    const alike = groupBy(entries, ({ path, policies }) => path + JSON.stringify(policies));
    return [...alike.values()].map((group) => ({
      path: withNumberedIds(group[0].path),
      methods: group.map(({ method }) => method).sort(),
      ...group[0].policies,
    }));
  }
}
