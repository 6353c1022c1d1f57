import { ConfigError, type Mistakes } from "../errors/config-error.ts";
import type { Segment } from "../paths/path.ts";
import { RouteTree, serves } from "../paths/tree.ts";
import { checkRoute, type Route, type RouteDeclaration, resolveRoute } from "./route.ts";
import type { Settings } from "./schema.ts";

export interface Match {
  route: Route;
  /** Orders matches as the config does: own routes, then `routes`, then operations. */
  rank: number;
}

const UNMATCHED = 2 ** 24;

function refuseIfHidden(entry: RouteDeclaration, earlier: RouteDeclaration[]): void {
  const hiders = entry.methods
    ? [...entry.methods].map((method) => earlier.find((other) => serves(other, method)))
    : [earlier.find((other) => !other.methods)];
  const [hider] = hiders;
  if (!hider || hiders.includes(undefined)) return;
  if (hider.own) throw new ConfigError(`${entry.place}.path`, "/_gateway is the gateway's own; choose another path");
  throw new ConfigError(
    entry.place,
    `is hidden by ${hider.place} (${hider.name}); move it above that route, or remove it`,
  );
}

/** The entries of `routes` and the OpenAPI operations, and which policies apply where they meet. */
export class RouteTable {
  /** Every route on its own, before any entry and operation are merged. */
  readonly routes: Route[] = [];
  /** The top-level policies, which answer for a request that matches nothing. */
  readonly fallback: Route;
  /** Every method that some route names, and HEAD, which GET covers. */
  readonly methods: ReadonlySet<string>;
  /** Some route has `protocol: "trpc"`. */
  readonly hasProcedures: boolean;
  /** Set where some route is an MCP server. It takes only the paths that describe one, and so is in no tree. */
  readonly resourceMetadata?: Route;
  readonly #defaults: Settings;
  readonly #entries = new RouteTree<RouteDeclaration>();
  readonly #operations = new RouteTree<RouteDeclaration>();
  /** By rank, so it holds at most one match for each pair of an entry and an operation. */
  readonly #matches = new Map<number, Match>();

  constructor(defaults: Settings, entries: RouteDeclaration[], operations: RouteDeclaration[], mistakes: Mistakes) {
    this.#defaults = defaults;
    this.fallback = resolveRoute(defaults);
    this.methods = new Set(["HEAD", ...[...entries, ...operations].flatMap(({ methods = [] }) => [...methods])]);
    const metadata = entries.find(({ own }) => own === "resource metadata");
    for (const entry of entries.filter((one) => one !== metadata)) {
      mistakes.check(() => refuseIfHidden(entry, this.#entries.covering(entry.pattern)));
      this.#entries.add(entry);
      this.#check(entry, this.#match(entry, undefined), mistakes);
    }
    for (const operation of operations) {
      this.#operations.add(operation);
      this.#check(operation, this.#match(undefined, operation), mistakes);
    }
    this.hasProcedures = this.routes.some(({ protocol }) => protocol === "trpc");
    if (this.routes.some(({ isMcp }) => isMcp)) this.resourceMetadata = resolveRoute(defaults, metadata);
  }

  /** The routes that can lead to an origin. The top-level policies are one where unrouted requests are only observed. */
  get proxied(): Route[] {
    const routes = this.routes.filter((route) => !route.own);
    return this.fallback.observe.includes("route") ? [...routes, this.fallback] : routes;
  }

  #check(declaration: RouteDeclaration, { route }: Match, mistakes: Mistakes): void {
    mistakes.check(() => checkRoute(route, declaration));
    this.routes.push(route);
  }

  #match(entry: RouteDeclaration | undefined, operation: RouteDeclaration | undefined): Match {
    const rank = (entry?.rank ?? UNMATCHED) * (UNMATCHED + 1) + (operation?.rank ?? UNMATCHED);
    const known = this.#matches.get(rank);
    if (known) return known;
    const match = { route: resolveRoute(this.#defaults, entry, operation), rank };
    // Each is sound alone, but one may bring a policy that the other's auth cannot enforce.
    if (entry && operation) checkRoute(match.route, { ...entry, policies: { ...entry.policies, idempotency: "off" } });
    this.#matches.set(rank, match);
    return match;
  }

  find(segments: Segment[], method: string): Match | undefined {
    const entry = this.#entries.matching(segments).find((candidate) => serves(candidate, method));
    const operations = entry?.own ? [] : this.#operations.matching(segments);
    const operation = operations.find((candidate) => serves(candidate, method));
    return entry || operation ? this.#match(entry, operation) : undefined;
  }

  /** The methods that a path is served with. */
  methodsAt(segments: Segment[]): string[] {
    const declarations = [...this.#entries.matching(segments), ...this.#operations.matching(segments)];
    const methods = new Set(declarations.flatMap((declaration) => [...(declaration.methods ?? [])]));
    if (methods.has("GET")) methods.add("HEAD");
    return [...methods];
  }
}
