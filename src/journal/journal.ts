import { mask } from "../secrets/mask.ts";
import type { Defer } from "../storage/calls.ts";
import { log } from "../util/log.ts";
import { messageOf } from "../util/text.ts";
import { HOUR_MS, pollUntil, sleep, withTimeout } from "../util/time.ts";
import { readEndpoints } from "./queries.ts";
import { REMEMBERED_NAMES, Recorder } from "./recorder.ts";
import { openJournal } from "./tables.ts";
import { type Batch, sweep, writeBatch } from "./writer.ts";

const BATCH_MS = 4000;
const WRITE_MS = 8000;
const MAX_BACKOFF_MS = 120_000;
/** A request goes on for 30 s after its answer, and its last write must end by then. */
const LAST_START_MS = 20_000;
/** A batch that has failed for this long is given up, in case the fault is its own. */
const GIVE_UP_MS = HOUR_MS;
const SWEEP_PAUSE_MS = 10 * 60_000;

interface Destination {
  db: D1Database;
  /** Unset while the config cannot be loaded. Nothing is deleted then. */
  retainMs?: number;
}

/**
 * One isolate's side of the journal: its recorder, and when a batch is written. Workers have no timer outside a
 * request, so the first request to find no batch planned stays on after its answer, and writes it.
 */
export class Journal {
  readonly recorder = new Recorder();
  /** Made on first use, since a Worker may draw no random number while it starts. */
  #writer?: string;
  #destination?: Destination;
  #sequence = 0;
  /** Sent again unchanged until it is known to have arrived. */
  #unsent?: { batch: Batch; since: number };
  #openedAt = 0;
  #failures = 0;
  #retryAt = 0;
  // Times and not flags, so that work lost with its request does not stop all later batches.
  #plannedUntil = 0;
  #writingUntil = 0;

  /** Sees that what has been recorded gets written. */
  plan(destination: Destination, defer: Defer, now: number): void {
    this.#destination = destination;
    if (now < this.#plannedUntil || this.#retryAt > now + LAST_START_MS) return;
    defer(this.#writeSoon(now + LAST_START_MS));
  }

  async #writeSoon(lastStart: number): Promise<void> {
    do {
      const at = Math.max(Date.now() + BATCH_MS, this.#retryAt);
      if (at > lastStart) return;
      this.#plannedUntil = at + WRITE_MS;
      await sleep(at - Date.now());
      await pollUntil(() => Date.now() >= this.#writingUntil, WRITE_MS, 50);
      // What comes from here on is for the next request to see to.
      this.#plannedUntil = 0;
      await this.#write();
    } while (this.#hasWork() && this.#plannedUntil === 0);
  }

  #hasWork(): boolean {
    return this.#unsent !== undefined || !this.recorder.isEmpty;
  }

  /** Writes at once what this isolate has, so that a reader sees it. */
  async flush(destination: Destination): Promise<void> {
    this.#destination = destination;
    await pollUntil(() => Date.now() >= this.#writingUntil, WRITE_MS, 10);
    await this.#write();
  }

  async #write(): Promise<void> {
    const destination = this.#destination;
    const now = Date.now();
    if (!destination || !this.#hasWork() || now < this.#writingUntil || now < this.#retryAt) return;
    this.#writingUntil = now + WRITE_MS;
    try {
      if (now - this.#openedAt > HOUR_MS) await this.#inTime(this.#open(destination.db));
      if (this.#hasWork()) await this.#send(destination);
      // After an outage, a second batch holds what came meanwhile.
      if (this.#failures > 0 && this.#hasWork()) await this.#send(destination);
      this.#failures = 0;
    } catch (error) {
      this.#backOff(error);
    } finally {
      this.#writingUntil = 0;
    }
  }

  #inTime<T>(work: Promise<T>): Promise<T> {
    return withTimeout(this.#writingUntil - Date.now(), work);
  }

  async #open(db: D1Database): Promise<void> {
    await openJournal(db);
    const endpoints = await readEndpoints(db, Date.now() - 24 * HOUR_MS, REMEMBERED_NAMES / 2);
    for (const endpoint of endpoints) this.recorder.endpoints.add(endpoint);
    this.#openedAt = Date.now();
  }

  async #send({ db, retainMs }: Destination): Promise<void> {
    const now = Date.now();
    this.#writer ??= crypto.randomUUID();
    if (!this.#unsent) {
      this.#unsent = { batch: await this.recorder.take().toBatch(), since: now };
      this.#sequence++;
    }
    const id = { writer: this.#writer, sequence: this.#sequence };
    const sweptAt = await this.#inTime(writeBatch(db, id, this.#unsent.batch, now));
    this.#unsent = undefined;
    if (retainMs !== undefined && sweptAt !== undefined && now - sweptAt > SWEEP_PAUSE_MS)
      await this.#inTime(sweep(db, now, retainMs));
  }

  #backOff(error: unknown): void {
    const now = Date.now();
    if (this.#failures === 0) log("error", "journal_failed", { reason: mask(messageOf(error), []) });
    // The tables may be gone, or of another version.
    if (/no such|constraint/i.test(messageOf(error))) this.#openedAt = 0;
    const pauseMs = Math.min(MAX_BACKOFF_MS, BATCH_MS * 2 ** this.#failures);
    this.#retryAt = now + pauseMs * (0.5 + Math.random() / 2);
    this.#failures++;
    if (!this.#unsent || now - this.#unsent.since < GIVE_UP_MS) return;
    const { batch, since } = this.#unsent;
    let lost = 0;
    for (const { requests } of batch.endpoints) lost += requests;
    for (const { uncounted } of batch.gaps) lost += uncounted;
    this.recorder.addUncounted(lost, since);
    this.#unsent = undefined;
  }
}
