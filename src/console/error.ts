import type * as z from "zod/mini";
import type { AdminCall } from "../admin-client/client.ts";
import { explain } from "../admin-client/client.ts";
import { ApiError } from "../client/index.ts";
import { messageOf } from "../util/text.ts";
import type { Me } from "./records.ts";
import { meSchema } from "./records.ts";

export type Query = Record<string, string | number | null | undefined>;

/** Why there is nothing to show, in a sentence for the operator. */
export class Trouble extends Error {
  readonly isMissing: boolean;

  constructor(sentence: string, isMissing = false) {
    super(sentence);
    this.isMissing = isMissing;
  }
}

const OLDER =
  "This gateway runs an earlier release, which cannot answer this. Deploy the release that this console came with.";

export function searchOf(query: Query): string {
  const given = Object.entries(query).flatMap(([name, value]): [string, string][] =>
    value ? [[name, String(value)]] : [],
  );
  return given.length === 0 ? "" : `?${new URLSearchParams(given)}`;
}

export function troubleOf(error: unknown): Trouble {
  if (error instanceof Trouble) return error;
  if (!(error instanceof ApiError)) return new Trouble(messageOf(error));
  // The admin API names what it has not found, and a route that it lacks gets the catalog's general words.
  const isMissing = error.status === 404 && /\bid\b/.test(error.message);
  return !isMissing && (error.status === 404 || error.status === 405)
    ? new Trouble(OLDER)
    : new Trouble(explain(error), isMissing);
}

/** The admin API, as the pages use it. */
export class Gateway {
  readonly call: AdminCall;

  constructor(call: AdminCall) {
    this.call = call;
  }

  /** It never rejects, so that one part of a page can fail alone. */
  async read<T>(schema: z.ZodMiniType<T>, path: string, query: Query = {}): Promise<T | Trouble> {
    try {
      const { data } = schema.safeParse(await this.call("GET", path + searchOf(query)));
      return (
        data ??
        new Trouble("The gateway's answer is not one that this console can read. Use the same release for both.")
      );
    } catch (error) {
      return troubleOf(error);
    }
  }

  async me(): Promise<Me | Trouble> {
    const me = await this.read(meSchema, "/me");
    if (!(me instanceof Trouble) || me.message !== OLDER) return me;
    // An earlier release has one admin and no journal. It does have keys, unless its admin API is off.
    return this.call("GET", "/keys?limit=1").then(
      () => ({ name: "admin", role: "write", plans: [], journal: false }),
      (error) => new Trouble(error instanceof ApiError ? explain(error) : messageOf(error)),
    );
  }
}
