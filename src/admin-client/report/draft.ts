import { parseRoutePath } from "../../paths/pattern.ts";
import type { JsonObject } from "../../util/json.ts";
import { groupBy } from "../../util/maps.ts";
import type { CountedEvidence } from "./evidence.ts";

/** What enforcing means for some requests. */
export interface Advice {
  kind: "would_break" | "safe" | "no_verdict";
  /** The change to make, or the reason why there is none. */
  text: string;
}

interface Entry {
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
  if (segment === "*") return "3";
  if (!segment.startsWith(":")) return `1${segment}`;
  return /^:[\w-]+$/.test(segment) ? "21" : "20";
}

/** The first entry that matches wins, so names go before parameters, and those before a `*`. */
function sortKey(path: string): string {
  return path.split("/").map(rank).join("\0");
}

/** The config that a report is putting together, and its advice on each piece of evidence. */
export class Draft {
  readonly notes = new Set<string>();
  readonly advice = new Map<CountedEvidence, Advice>();
  /** Top-level keys. */
  readonly keys: JsonObject = {};
  readonly #entries = new Map<string, Entry>();
  readonly #routing: string | undefined;

  /** `routing` says where the observed config's routes came from. */
  constructor(routing: string | undefined) {
    this.#routing = routing;
  }

  advise(evidence: CountedEvidence[], kind: Advice["kind"], text: string): void {
    for (const counted of evidence) this.advice.set(counted, { kind, text });
  }

  /** Gives the evidence's endpoint these policies. It says whether a route can name that endpoint. */
  route({ method = "", folded_path: path = "" }: CountedEvidence, policies: JsonObject): boolean {
    if (!parseRoutePath(path) || !/^[A-Z-]+$/.test(method) || /^\/_gateway(\/|$)/.test(path)) return false;
    // A route for GET serves HEAD too.
    const served = method === "HEAD" ? "GET" : method;
    const key = `${served} ${sortKey(path)}`;
    const entry = this.#entries.get(key) ?? { path: withNumberedIds(path), method: served, policies: {} };
    Object.assign(entry.policies, policies);
    this.#entries.set(key, entry);
    return true;
  }

  /** The entries to put before any that the config has. */
  routes(): JsonObject[] {
    const entries = [...this.#entries.values()].map((entry) => ({ ...entry, order: sortKey(entry.path) }));
    entries.sort((a, b) => Number(a.order > b.order) - Number(a.order < b.order));
    const alike = groupBy(entries, ({ path, policies }) => path + JSON.stringify(policies));
    return [...alike.values()].map((group) => ({
      path: group[0].path,
      methods: group.map(({ method }) => method).sort(),
      ...group[0].policies,
    }));
  }

  /** Whether `routes` can be given whole. A config's own would be replaced, and what they guard with them. */
  get mayReplaceRoutes(): boolean {
    return this.#routing === "default" || this.#routing === "openapi";
  }

  suggested(): JsonObject {
    const routes = this.mayReplaceRoutes ? this.routes() : [];
    const rest = this.#routing === "default" ? [{ path: "/*" }] : [];
    return { ...this.keys, ...(routes.length > 0 && { routes: [...routes, ...rest] }) };
  }
}
