import { html } from "hono/html";
import { describeError, isUnknownId, UnreadableAnswer } from "../admin-client/errors.ts";
import { ApiError } from "../client/index.ts";
import type { Html } from "./view.ts";

/** Why there is nothing to show, in a sentence for the operator. */
export class PageError extends Error {
  readonly isMissing: boolean;

  constructor(sentence: string, isMissing = false) {
    super(sentence);
    this.isMissing = isMissing;
  }
}

const OLDER =
  "This gateway runs an earlier release, which cannot answer this. Deploy the release that this console came with.";
const UNREADABLE = "The gateway's answer is not one that this console can read. Use the same release for both.";

export function isUnknownRoute(error: unknown): boolean {
  return error instanceof ApiError && (error.status === 404 || error.status === 405) && !isUnknownId(error);
}

/** A page catches each of its calls with this, so that one part of it can fail alone. */
export function asPageError(error: unknown): PageError {
  if (error instanceof UnreadableAnswer) return new PageError(UNREADABLE);
  if (isUnknownRoute(error)) return new PageError(OLDER);
  return new PageError(describeError(error), error instanceof ApiError && isUnknownId(error));
}

export function errorNote({ message }: PageError): Html {
  return html`<p class="empty trouble">${message}</p>`;
}

/** Shows what was read, or else why it could not be. */
export function shown<T>(read: T | PageError, show: (value: T) => Html): Html {
  return read instanceof PageError ? errorNote(read) : show(read);
}
