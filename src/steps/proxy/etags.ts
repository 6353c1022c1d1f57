// A body with other bytes cannot keep its strong tag. The weak one that it gets has a mark, so that a condition on it
// can be turned back, while a tag that the origin itself made weak goes to the origin as it is.
const MARKED = /W\/"([^"]*)-gw"/g;

/** The tag of an answer whose addresses have been turned. */
export function publicTag(etag: string): string {
  return etag.replace(/^"([^"]*)"$/, 'W/"$1-gw"');
}

/** An `If-Match` or `If-None-Match` with the origin's own tags. */
export function originTags(condition: string): string {
  return condition.replace(MARKED, '"$1"');
}
