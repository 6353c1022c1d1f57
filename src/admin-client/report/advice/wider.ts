import { groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { covers, type Entry } from "../entries.ts";
import { type CountedEvidence, endpointOf, isAnonymous, isDenied } from "../evidence.ts";
import { isCollection } from "../rule.ts";
import { sourceOf } from "../source.ts";

const NAMED = 3;
const MAX_NOTES = 20;

/** The entry's path with a parameter in place of one name, for each name that may be a collection's member. */
function widerPaths({ path }: Entry): string[] {
  const segments = path.split("/");
  const isMember = (segment: string, index: number): boolean =>
    !segment.startsWith(":") && isCollection(segments[index - 1]);
  return segments.flatMap((segment, index) =>
    isMember(segment, index) ? segments.with(index, ":name").join("/") : [],
  );
}

/** Says where several names of one folder are opened and the rest are not, and offers the route that opens them all. */
export function offerWiderRoutes(evidence: CountedEvidence[], draft: Draft): void {
  const candidates = draft.publicEntries.flatMap((entry) =>
    widerPaths(entry).map((path) => ({ path, method: entry.method, entry })),
  );
  const groups = [...groupBy(candidates, ({ method, path }) => `${method} ${path}`).values()];
  const denied = evidence.filter((one) => isDenied(one) && isAnonymous(one));
  const largest = groups.filter(({ length }) => length > 1).sort((a, b) => b.length - a.length);
  for (const group of largest.slice(0, MAX_NOTES)) {
    const [wider] = group;
    const { method, path } = wider;
    const names = group.slice(0, NAMED).map(({ entry }) => entry.path);
    const more = group.length > NAMED ? ` and ${group.length - NAMED} more` : "";
    const guarded = denied.find((one) => covers(wider, one.method ?? "", one.folded_path ?? ""));
    const offer = guarded
      ? `The origin guards ${endpointOf(guarded)}, so they are not all public.`
      : `If they are all public, and no route of yours guards one, add ${sourceOf({ path, methods: [method], auth: "none" })} after these.`;
    draft.notes.add(
      `Opened by name: ${names.join(", ")}${more}. Any other ${method} ${path} will be refused without a credential. ${offer}`,
    );
  }
}
