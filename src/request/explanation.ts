import type { GatewayError } from "../errors/error.ts";
import { mask } from "../secrets/mask.ts";
import { secretsAndPasswords } from "../secrets/of-request.ts";
import { pairsOf } from "../util/http/pairs.ts";
import { percentDecode, truncate } from "../util/text.ts";
import type { RoutedContext } from "./context.ts";
import type { Explanation } from "./outcome.ts";

const MAX_FIELDS = 10;
const MAX_PATH = 100;
const MAX_VALUES = 20;

/** What must be kept out of a record of the origin's words: secrets, and the query, which it may repeat. */
export function unrecordable(ctx: RoutedContext): string[] {
  const query = ctx.request.search.slice(1);
  if (query === "") return secretsAndPasswords(ctx);
  const values = pairsOf(query, "&")
    .slice(0, MAX_VALUES)
    .map(([, value]) => percentDecode(value));
  return [...secretsAndPasswords(ctx), query, ...values];
}

/** What the journal keeps of an error. `code` and `message` are as the caller got them. */
export function explanationOf(ctx: RoutedContext, { facts }: GatewayError, code: string, message: string): Explanation {
  const secrets = unrecordable(ctx);
  const fields = (facts.fields ?? []).filter(({ path }) => path !== "").slice(0, MAX_FIELDS);
  return {
    code,
    message: mask(message, secrets),
    fields: fields.map(({ path }) => truncate(mask(path, secrets), MAX_PATH)),
    fieldMessage: fields[0] && mask(fields[0].message, secrets),
    removed: facts.origin?.removed?.(),
  };
}
