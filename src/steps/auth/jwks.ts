import type { JWTVerifyGetKey } from "jose";
import { createLocalJWKSet } from "jose/jwks/local";
import { mask } from "../../secrets/mask.ts";
import { isList, isObject, tryJson } from "../../util/json.ts";
import { log } from "../../util/log.ts";
import { readPrefix } from "../../util/streams.ts";
import { pollUntil } from "../../util/time.ts";
import { fromUtf8 } from "../../util/utf8.ts";

const MAX_AGE_MS = 10 * 60_000;
/** The least time between two fetches, so that made-up `kid`s cannot be turned on the issuer. */
const COOLDOWN_MS = 5000;
const RETRY_MS = 1000;
/** The age up to which the last good set still serves, while no new one can be had. */
const USABLE_MS = 60 * 60_000;
const STALE_RETRY_MS = 30_000;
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
  const json = tryJson(fromUtf8(bytes));
  if (response.status !== 200 || !isObject(json) || !isList(json.keys))
    throw new Error(`status ${response.status}, and no key set`);
  const keys = json.keys.filter(isObject);
  if (keys.length === 0) throw new Error("the key set is empty");
  const getKey = createLocalJWKSet({ keys });
  // Some issuers name the key in their tokens and not in their set.
  return keys.some((key) => "kid" in key) ? getKey : (header, token) => getKey({ ...header, kid: undefined }, token);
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

  #keysWithin(ageMs: number): JWTVerifyGetKey | undefined {
    return this.#keys && Date.now() - this.#keys.at < ageMs ? this.#keys.get : undefined;
  }

  async #fetchIfDue(): Promise<void> {
    if (Date.now() < this.#nextFetchAt) return;
    this.#fetchingUntil = Date.now() + FETCH_MS;
    this.#nextFetchAt = this.#fetchingUntil;
    try {
      this.#keys = { get: await download(this.#url), at: Date.now() };
      this.#failure = undefined;
    } catch (error) {
      this.#failure = String(error);
    }
    this.#fetchingUntil = 0;
    this.#nextFetchAt = Date.now() + (this.#failure ? RETRY_MS : COOLDOWN_MS);
    if (this.#failure === undefined || !this.#keysWithin(USABLE_MS)) return;
    log("warn", "jwks_stale", { url: this.#url.origin + this.#url.pathname, reason: mask(this.#failure, []) });
    this.#nextFetchAt = Date.now() + STALE_RETRY_MS;
  }

  /** The set as the issuer has it now, or had it a moment ago. Throws if it cannot be had. */
  async refreshed(): Promise<JWTVerifyGetKey> {
    await pollUntil(() => Date.now() >= this.#fetchingUntil, FETCH_MS, 5);
    await this.#fetchIfDue();
    const keys = this.#keysWithin(MAX_AGE_MS);
    if (!keys || this.#failure)
      throw new JwksUnavailable(`the JWKS could not be read: ${this.#failure ?? "no answer"}`);
    return keys;
  }

  /** The cached set, fetched again when it is old. If that fails, the last good one serves until it is an hour old. */
  async keys(): Promise<JWTVerifyGetKey> {
    if (!this.#keysWithin(MAX_AGE_MS) && this.#keysWithin(USABLE_MS)) await this.#fetchIfDue();
    return this.#keysWithin(USABLE_MS) ?? this.refreshed();
  }
}
