import { policiesSchema } from "../../../config/schema.ts";
import { groupBy } from "../../../util/maps.ts";
import type { Draft } from "../draft.ts";
import { type CountedEvidence, distinct, isServed } from "../evidence.ts";

function isListable(page: string | undefined): boolean {
  return page !== undefined && !page.includes("*") && policiesSchema.safeParse({ cors: { origins: [page] } }).success;
}

function isAllowed({ page_access }: CountedEvidence): boolean {
  return page_access === "named" || page_access === "any";
}

function hasCredentials({ page_access, page_credentials }: CountedEvidence): boolean {
  // Browsers ignore the header beside a "*".
  return page_access === "named" && page_credentials === true;
}

function exposedIn(evidence: CountedEvidence[]): string[] {
  const names = evidence.flatMap(({ page_expose = "" }) => page_expose.split(",").map((name) => name.trim()));
  const valid = names.filter((name) => /^([\w.-]+|\*)$/.test(name));
  const byName = groupBy(valid, (name) => name.toLowerCase());
  return [...byName.values()].map(([first]) => first);
}

/** Lists the pages that the origin's own headers allowed, on the origin's own terms. */
export function adviseOnCors(evidence: CountedEvidence[], draft: Draft): void {
  const served = evidence.filter(isServed);
  draft.advise(served, "safe", "the origin's CORS headers did not let the page read a success");
  for (const one of served.filter(({ page_access }) => page_access === "exempt")) {
    const text = `${one.page} sent a form or opened a WebSocket at ${one.folded_path}, which any page can; if it is yours, add it to cors.origins`;
    draft.advise([one], "would_break", text);
  }
  const read = served.filter((one) => isAllowed(one) && !one.preflight);
  const pages = groupBy(read, ({ page }) => page);
  if (pages.size === 0) return;
  const covered = served.filter((one) => isAllowed(one) && pages.has(one.page));
  const withCredentials = [...pages.values()].filter((answers) => answers.some(hasCredentials)).length;
  const isForAny = read.some(({ page_access }) => page_access === "any");
  const listed = isForAny && withCredentials === 0 ? ["*"] : distinct([...pages.keys()]).sort();
  const isOpen = listed[0] === "*";
  if ((withCredentials > 0 && withCredentials < pages.size) || !(isOpen || listed.every(isListable))) {
    draft.keys.cors = "pass";
    const text = 'set cors: "pass", since no one list gives these pages what the origin gave each';
    draft.advise(covered, "would_break", text);
    return;
  }
  const origins = isOpen ? listed : distinct([...read.flatMap(({ accepts = [] }) => accepts), ...listed]);
  const expose = exposedIn(read);
  draft.keys.cors = {
    origins,
    ...(withCredentials > 0 && { credentials: true }),
    ...(expose.length > 0 && { expose }),
  };
  const terms = withCredentials > 0 ? ", with credentials" : "";
  for (const one of covered) {
    const text = isOpen ? "allow every page, as the origin does" : `add ${one.page} to cors.origins${terms}`;
    draft.advise([one], "would_break", text);
  }
  if (!isOpen && listed.length > 1)
    draft.notes.add("Check that the pages in cors.origins are yours: some origins allow whichever page asks.");
}
