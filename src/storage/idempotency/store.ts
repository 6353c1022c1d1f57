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

  #all(): { name: string; record: IdempotencyRecord }[] {
    const entries = this.ctx.storage.kv.list<IdempotencyRecord>({ prefix: KEY });
    return Array.from(entries, ([name, record]) => ({ name, record }));
  }

  #heldBy(holder: string): { name: string; record: IdempotencyRecord } | undefined {
    const first = this.#read(KEY);
    if (first?.holder === holder) return { name: KEY, record: first };
    return this.#all().find(({ record }) => record.holder === holder);
  }

  #write(name: string, record: IdempotencyRecord): void {
    this.ctx.storage.kv.put(name, record);
    this.ctx.storage.setAlarm(record.expiresAt);
  }

  /** The first caller's record is `record`. Only the same subject of another issuer gets one beside it. */
  #nameFor({ issuer }: Claim, now: number): string {
    if (issuer === undefined) return KEY;
    const ownName = `${KEY}:${issuer}`;
    const own = this.#read(ownName);
    const first = this.#read(KEY);
    if (own && own.expiresAt > now) return ownName;
    const isTaken = first !== undefined && first.expiresAt > now && (first.issuer ?? issuer) !== issuer;
    return isTaken ? ownName : KEY;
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
    const held = this.#heldBy(holder);
    if (!held || held.record.answer) return;
    this.#write(held.name, { ...held.record, state: "done", answer, expiresAt: Date.now() + ttlMs });
  }

  /** Lets a retry run. */
  free(holder: string): void {
    const held = this.#heldBy(holder);
    if (held?.record.state !== "running") return;
    const expiresAt = held.record.inherited ? held.record.expiresAt : Date.now();
    this.#write(held.name, { ...held.record, state: "free", expiresAt });
  }

  override async alarm(): Promise<void> {
    const now = Date.now();
    const ends: number[] = [];
    for (const { name } of this.#all()) {
      const expiresAt = this.#read(name)?.expiresAt ?? 0;
      if (expiresAt > now) ends.push(expiresAt);
      else this.ctx.storage.kv.delete(name);
    }
    if (ends.length > 0) await this.ctx.storage.setAlarm(Math.min(...ends));
    else await this.ctx.storage.deleteAll();
  }
}
