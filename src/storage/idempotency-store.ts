import { DurableObject } from "cloudflare:workers";
import {
  type Claim,
  type ClaimOutcome,
  decideClaim,
  type IdempotencyRecord,
  type StoredResponse,
} from "./idempotency-record.ts";
import { loadRecord } from "./sync-storage.ts";

const KEY = "record";

/**
 * The Durable Object behind safe retries: one for each caller and Idempotency-Key. Export it from the Worker and bind
 * it as `IDEMPOTENCY`. Its methods are the gateway's own business.
 */
export class IdempotencyStore extends DurableObject<object> {
  #read(): IdempotencyRecord | undefined {
    return loadRecord<IdempotencyRecord>(this.ctx.storage.kv, KEY);
  }

  #write(record: IdempotencyRecord): void {
    this.ctx.storage.kv.put(KEY, record);
    this.ctx.storage.setAlarm(record.expiresAt);
  }

  claim(claim: Claim): ClaimOutcome {
    const { outcome, record } = decideClaim(this.#read(), claim, Date.now());
    if (record) this.#write(record);
    return outcome;
  }

  /** Records that the request ran. A holder that has been replaced changes nothing. */
  finish(holder: string, ttlMs: number, answer: StoredResponse | undefined): void {
    const record = this.#read();
    if (record?.holder !== holder || record.answer) return;
    this.#write({ ...record, state: "done", answer, expiresAt: Date.now() + ttlMs });
  }

  /** Lets a retry run. */
  free(holder: string): void {
    const record = this.#read();
    if (record?.holder !== holder || record.state !== "running") return;
    this.#write({ ...record, state: "free", expiresAt: record.inherited ? record.expiresAt : Date.now() });
  }

  override async alarm(): Promise<void> {
    const expiresAt = this.#read()?.expiresAt ?? 0;
    if (expiresAt > Date.now()) await this.ctx.storage.setAlarm(expiresAt);
    else await this.ctx.storage.deleteAll();
  }
}
