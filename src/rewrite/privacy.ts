import { MASK, redact } from "../secrets/mask.ts";
import { type Exposure, exposureOf } from "./internals.ts";
import type { OwnWords } from "./own-words.ts";

/** A shorter host, such as a service binding's, is an ordinary word too. */
const MIN_HOST = 8;

/** What is known of one request that decides what its error may show. */
export interface Privacy {
  secrets: readonly string[];
  /** The origin's own. */
  hosts?: readonly string[];
  /** The gateway's own host, which is no secret even where it is a private address. */
  publicHost?: string;
  /** What the caller sent, which tells them nothing new. */
  sent?: OwnWords;
  /** The start of the request's body, where it is known. */
  body?: string;
}

/** Masks a host where it stands alone. As the end of another name or of a mail address, it is a part of that. */
function withoutHost(text: string, host: string): string {
  if (host.length < MIN_HOST || !text.includes(host)) return text;
  return text.replaceAll(host, (_, at: number) => {
    const continues = /^([\w-]|\.\w)/.test(text.slice(at + host.length, at + host.length + 2));
    return continues || /[\w.@-]/.test(text[at - 1] ?? "") ? host : MASK;
  });
}

/** The text without the request's secrets and the origin's host. */
export function masked(text: string, { secrets, hosts = [] }: Privacy): string {
  return hosts.reduce(withoutHost, redact(text, secrets));
}

/** A text as it is judged: with spaces in place of what the caller knows already. */
export function unknownPart(text: string, { publicHost, sent }: Privacy): string {
  const plain = publicHost ? text.replaceAll(`/${publicHost}`, `/${"x".repeat(publicHost.length)}`) : text;
  return sent ? sent.blankedIn(plain) : plain;
}

/** The worst that a text would tell this caller. */
export function exposureTo(text: string, privacy: Privacy): Exposure {
  const exposure = exposureOf(text);
  const unknown = exposure === "nothing" ? text : unknownPart(text, privacy);
  return unknown === text ? exposure : exposureOf(unknown);
}
