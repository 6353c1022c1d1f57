import { isRedirect } from "../../journal/evidence.ts";
import { parseRoutePath } from "../../paths/pattern.ts";
import { type CountedEvidence, isAnonymous, isServed } from "./evidence.ts";

// The pasted config admits nothing that the running config enforces against, and nothing beyond what the origin was
// seen to serve to the same kind of caller. A change gets into it only if the function for its place has no doubt.

/** A folder whose members are an API's own names, and no collection's ids. */
const NO_COLLECTION = /^(|:.*|api|apis|rest|rpc|trpc|public|internal|admin|v\d[\w.]*)$/;

const FILE_TYPE = /^(image|font)\/|css|javascript/;

export function isCollection(segment: string | undefined): boolean {
  return !NO_COLLECTION.test(segment ?? "");
}

/** Whether a path has a parameter that would match the names of other endpoints. A document's own has been declared. */
function hasLooseParameter(path: string, routing: string | undefined): boolean {
  const isParameter = (segment: string): boolean =>
    routing === "openapi" ? segment === ":id" : segment.startsWith(":");
  const segments = path.split("/");
  return segments.some((segment, index) => isParameter(segment) && !isCollection(segments[index - 1]));
}

function doubtOfAnswer(evidence: CountedEvidence): string | undefined {
  if (isRedirect(evidence)) return `the origin answered ${evidence.origin_status}, which may only lead to a login page`;
  if (!isServed(evidence)) return "the origin served none of these";
  return evidence.ambiguous ? "these requests also named another method or folder" : undefined;
}

const UNKNOWN_CONFIG = "it is not known whether this suits the config that is running";

/** Why the evidence does not justify an entry of `routes` for its endpoint, if it does not. */
export function doubtOfRoute(evidence: CountedEvidence): string | undefined {
  const { method = "", folded_path: path = "", guard = "", terms } = evidence;
  const doubt = doubtOfAnswer(evidence);
  if (doubt) return doubt;
  const isNamable = parseRoutePath(path)?.open === false && /^[A-Z-]+$/.test(method) && !/^\/_gateway(\/|$)/.test(path);
  if (!isNamable) return "no route can name just this endpoint";
  // More room or time for those who have a credential lets in no new caller.
  const isOnlyRoom = /^(size|timeout)$/.test(guard) && !isAnonymous(evidence);
  if (hasLooseParameter(path, terms?.routing) && !isOnlyRoom)
    return "that parameter would match every other name in its place";
  // An earlier release took a file's name for an id if it had a few digits.
  const mayBeFile = evidence.config === undefined && FILE_TYPE.test(evidence.origin_type ?? "");
  const isFile = evidence.id_is_file || (mayBeFile && path.includes("/:id"));
  if (isFile && !isOnlyRoom) return "that :id may be one file's name, and would match every other";
  if (!terms) return UNKNOWN_CONFIG;
  if (terms.loses) return `a public route there would lose ${terms.loses}`;
  return terms.may_add_route ? undefined : "a new route for it would override another route or operation, so edit that";
}

/** Why the evidence does not justify a new value for its guard's top-level key, if it does not. */
export function doubtOfKey(evidence: CountedEvidence): string | undefined {
  return doubtOfAnswer(evidence) ?? doubtOfKeyTerms(evidence);
}

/** The part of that which is about the config, for a change that admits nobody. */
export function doubtOfKeyTerms({ terms }: CountedEvidence): string | undefined {
  if (!terms) return UNKNOWN_CONFIG;
  if (terms.may_set_key) return undefined;
  if (terms.inherits === false) return "that route has an auth of its own";
  return "the top-level key has settings that cannot be printed, or a route that enforces it";
}
