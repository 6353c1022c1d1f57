import type { JWTVerifyGetKey } from "jose";
import { JWKSNoMatchingKey } from "jose/errors";
import { createLocalJWKSet } from "jose/jwks/local";
import { isList, isObject, tryJson } from "../util/json.ts";
import { readPrefix } from "../util/streams.ts";
import { pollUntil } from "../util/time.ts";

const MAX_AGE_MS = 10 * 60_000;
/** The least time between two fetches, so that made-up `kid`s cannot be turned on the issuer. */
const COOLDOWN_MS = 5000;
const RETRY_MS = 1000;
const FETCH_MS = 3000;
const MAX_BYTES = 256 * 1024;

export class JwksUnavailable extends Error {}

async function download(url: URL): Promise<JWTVerifyGetKey> {
  const response = await fetch(url, {
    redirect: "manual",
    signal: AbortSignal.timeout(FETCH_MS),
    headers: { accept: "application/json" },
  });
  const { bytes } = await readPrefix(response.body, MAX_BYTES, FETCH_MS);
  const json = tryJson(new TextDecoder().decode(bytes));
  if (response.status !== 200 || !isObject(json) || !isList(json.keys))
    throw new Error(`status ${response.status}, and no key set`);
  return createLocalJWKSet({ keys: json.keys.filter(isObject) });
}

/**
 * An issuer's keys, cached. jose's own remote set fetches once for each concurrent request on Workers, and has no
 * pause after a failure.
 */
export class Jwks {
  readonly #url: URL;
  #keys?: { get: JWTVerifyGetKey; at: number };
  #failure?: string;
  #nextFetchAt = 0;
  #fetchingUntil = 0;

  constructor(url: URL) {
    this.#url = url;
  }

  async #refresh(): Promise<JWTVerifyGetKey> {
    await pollUntil(() => Date.now() >= this.#fetchingUntil, FETCH_MS, 5);
    if (Date.now() >= this.#nextFetchAt) {
      this.#fetchingUntil = this.#nextFetchAt = Date.now() + FETCH_MS;
      try {
        this.#keys = { get: await download(this.#url), at: Date.now() };
        this.#failure = undefined;
      } catch (error) {
        this.#failure = String(error);
      }
      this.#fetchingUntil = 0;
      this.#nextFetchAt = Date.now() + (this.#failure ? RETRY_MS : COOLDOWN_MS);
    }
    const keys = this.#fresh();
    if (!keys || this.#failure)
      throw new JwksUnavailable(`the JWKS could not be read: ${this.#failure ?? "no answer"}`);
    return keys;
  }

  #fresh(): JWTVerifyGetKey | undefined {
    return this.#keys && Date.now() - this.#keys.at < MAX_AGE_MS ? this.#keys.get : undefined;
  }

  readonly getKey: JWTVerifyGetKey = async (header, token) => {
    const keys = this.#fresh() ?? (await this.#refresh());
    try {
      return await keys(header, token);
    } catch (error) {
      if (!(error instanceof JWKSNoMatchingKey)) throw error;
      return (await this.#refresh())(header, token);
    }
  };
}
