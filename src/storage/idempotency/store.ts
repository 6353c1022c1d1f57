import { DurableObject } from "cloudflare:workers";
import { loadRecord } from "../sync-storage.ts";
import { type Claim, type ClaimOutcome, decideClaim, type IdempotencyRecord, type StoredResponse } from "./record.ts";

const KEY = "record";

/**
 * The Durable Object behind safe retries: one for each caller and Idempotency-Key. Export it from the Worker and bind
 * it as `IDEMPOTENCY`. Its methods are the gateway's own business.
 */
export class IdempotencyStore extends DurableObject<object> {
  #read(name: string): IdempotencyRecord | undefined {
    return loadRecord<IdempotencyRecord>(this.ctx.storage.kv, name);
  }

  #all(): [string, IdempotencyRecord][] {
    return [...this.ctx.storage.kv.list<IdempotencyRecord>({ prefix: KEY })];
  }

  #heldBy(holder: string): [string, IdempotencyRecord] | [] {
    const first = this.#read(KEY);
    return first?.holder === holder ? [KEY, first] : (this.#all().find(([, record]) => record.holder === holder) ?? []);
  }

  #write(name: string, record: IdempotencyRecord): void {
    this.ctx.storage.kv.put(name, record);
    this.ctx.storage.setAlarm(record.expiresAt);
  }

  /** The first caller's record is `record`. Only the same subject of another issuer gets one beside it. */
  #nameFor({ issuer }: Claim, now: number): string {
    if (issuer === undefined) return KEY;
    const [own, first] = [this.#read(`${KEY}:${issuer}`), this.#read(KEY)];
    const taken = first !== undefined && first.expiresAt > now && (first.issuer ?? issuer) !== issuer;
    return taken || (own && own.expiresAt > now) ? `${KEY}:${issuer}` : KEY;
  }

  claim(claim: Claim): ClaimOutcome {
    const now = Date.now();
    const name = this.#nameFor(claim, now);
    const { outcome, record } = decideClaim(this.#read(name), claim, now);
    if (record) this.#write(name, record);
    return outcome;
  }

  /** Records that the request ran. A holder that has been replaced changes nothing. */
  finish(holder: string, ttlMs: number, answer: StoredResponse | undefined): void {
    const [name, record] = this.#heldBy(holder);
    if (name && record && !record.answer)
      this.#write(name, { ...record, state: "done", answer, expiresAt: Date.now() + ttlMs });
  }

  /** Lets a retry run. */
  free(holder: string): void {
    const [name, record] = this.#heldBy(holder);
    if (name && record?.state === "running")
      this.#write(name, { ...record, state: "free", expiresAt: record.inherited ? record.expiresAt : Date.now() });
  }

  override async alarm(): Promise<void> {
    const now = Date.now();
    const ends: number[] = [];
    for (const [name] of this.#all()) {
      const expiresAt = this.#read(name)?.expiresAt ?? 0;
      if (expiresAt > now) ends.push(expiresAt);
      else this.ctx.storage.kv.delete(name);
    }
    if (ends.length > 0) await this.ctx.storage.setAlarm(Math.min(...ends));
    else await this.ctx.storage.deleteAll();
  }
}
