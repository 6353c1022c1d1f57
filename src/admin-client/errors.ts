import { ApiError } from "../client/index.ts";
import { messageOf } from "../util/text.ts";

/** The answer lacks a member that every known release has, or has one of another type. */
export class UnreadableAnswer extends Error {
  override readonly message =
    "The gateway's answer is not one that this command can read. Use the same release for both.";
}

/** For what `fetch` has thrown. */
export function unreachable(address: string, error: Error): Error {
  const cause = messageOf(error.cause ?? error);
  return new Error(`Could not reach ${address} (${cause}). Check the address, and that the gateway is running.`);
}

/** The admin API names the id that it has not found. A route that it lacks gets the catalog's general words. */
export function isUnknownId({ status, message }: ApiError): boolean {
  return status === 404 && /\bid\b/.test(message);
}

/** An error's own words, with what to do where those do not say. */
export function describeError(error: unknown): string {
  if (!(error instanceof ApiError)) return messageOf(error);
  if (error.status === 401) return "The gateway refused ADMIN_TOKEN. Check that it is the secret set on the Worker.";
  if (error.status === 404 && !isUnknownId(error)) {
    return "There is no admin API at this address, or the gateway is older than this command. Check the URL, and set the secret with `wrangler secret put ADMIN_TOKEN`, or put it in .dev.vars and restart `wrangler dev`.";
  }
  if (error.status >= 500) return `${error.message} Look for ${error.requestId ?? "the request"} in the Worker's logs.`;
  return error.fields.map(({ path, message }) => `${path}: ${message}`).join("; ") || error.message;
}

/** A change failed in a way that leaves open whether it was made. The message says how to finish it. */
export class InDoubt extends Error {}

export function withAdvice(error: unknown, advice: string): unknown {
  if (error instanceof ApiError && error.status < 500) return error;
  return new InDoubt(`${describeError(error)}\n${advice}`, { cause: error });
}
