import { matchPart, type Pattern, type SegmentPattern } from "./pattern.ts";

export interface Routable {
  pattern: Pattern;
  /** Unset where every method is served. */
  methods?: ReadonlySet<string>;
  /** Of several that match, the lowest wins. */
  rank: number;
}

interface Node<T> {
  literals: Map<string, Node<T>>;
  templates: Map<string, { part: SegmentPattern; node: Node<T> }>;
  ends: T[];
}

function emptyNode<T>(): Node<T> {
  return { literals: new Map(), templates: new Map(), ends: [] };
}

export function serves({ methods }: Routable, method: string): boolean {
  return !methods || methods.has(method) || (method === "HEAD" && methods.has("GET"));
}

/** Routes by segment, so that a match costs the depth of the path and not the number of routes. */
export class RouteTree<T extends Routable> {
  readonly #root = emptyNode<T>();

  add(route: T): void {
    let node = this.#root;
    for (const part of route.pattern.parts) {
      const key = part.texts.join("/");
      const next = (part.names.length === 0 ? node.literals.get(key) : node.templates.get(key)?.node) ?? emptyNode<T>();
      if (part.names.length === 0) node.literals.set(key, next);
      else node.templates.set(key, { part, node: next });
      node = next;
    }
    node.ends.push(route);
  }

  /** Every route whose path matches these folded segments, in order of rank. */
  matching(segments: readonly { folded: string }[]): T[] {
    const found: T[] = [];
    const visit = (node: Node<T>, depth: number): void => {
      const text = segments[depth]?.folded;
      for (const route of node.ends) if (text === undefined || route.pattern.open) found.push(route);
      if (text === undefined) return;
      const literal = node.literals.get(text);
      if (literal) visit(literal, depth + 1);
      for (const [key, template] of node.templates) {
        if (key === "/" || matchPart(template.part, text)) visit(template.node, depth + 1);
      }
    };
    visit(this.#root, 0);
    return found.sort((a, b) => a.rank - b.rank);
  }

  /** The routes that match every path that `pattern` does. */
  covering({ parts, open }: Pattern): T[] {
    // No literal holds a slash, so only a parameter matches the stand-in for one.
    const segments = parts.map(({ texts }) => ({ folded: texts.join("/") }));
    return this.matching(segments).filter((route) => !open || route.pattern.open);
  }
}
