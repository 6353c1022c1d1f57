import { log } from "../util/log.ts";
import { HOUR_MS } from "../util/time.ts";
import { OverDailyRows, RowMeter } from "./meter.ts";
import { drainQueue, isQueueDue } from "./queue.ts";
import { withRoom } from "./room.ts";
import { insertions } from "./statements.ts";
import { sweep } from "./sweep.ts";
import { DAY_MS, dayOf } from "./tables.ts";
import { type NumberedBatch, writeBatch } from "./writer.ts";

const SWEEP_PAUSE_MS = HOUR_MS / 6;

/** One isolate's writes to the journal's tables: within the day's rows, and with room made where there is none. */
export class JournalStore {
  readonly meter = new RowMeter();
  /** A higher limit ends it at once. */
  #pause?: { day: number; limit: number };
  #sweptAt = 0;

  get isPaused(): boolean {
    return this.#pause?.day === dayOf(Date.now()) && this.#pause.limit >= this.meter.limit;
  }

  open(db: D1Database): Promise<void> {
    return withRoom(db, this.meter, () => this.meter.open(db), { isRequired: true });
  }

  /** Says whether the batch is in the journal. One that does not fit in the day's rows pauses it instead. */
  async write(db: D1Database, batch: NumberedBatch): Promise<boolean> {
    try {
      await withRoom(db, this.meter, () => writeBatch(db, this.meter, batch));
      return true;
    } catch (error) {
      if (!(error instanceof OverDailyRows)) throw error;
      await this.#startPause(db);
      return false;
    }
  }

  /** Tells the other isolates and the readers, who find all that came before it in its place. */
  async #startPause(db: D1Database): Promise<void> {
    const now = Date.now();
    const day = dayOf(now);
    const { limit } = this.meter;
    await this.open(db);
    await this.drain(db);
    const note = insertions(db, "pauses", [{ day, daily_rows: limit, paused_at: now }]);
    await withRoom(db, this.meter, async () => void (await db.batch(note)), { isRequired: true });
    this.#pause = { day, limit };
    log("warn", "journal_paused", { daily_rows: limit, until: new Date(day + DAY_MS).toISOString() });
  }

  drain(db: D1Database): Promise<void> {
    return withRoom(db, this.meter, () => drainQueue(db, this.meter), { isRequired: true });
  }

  /** Empties the queue and deletes old rows, where either is due. Without `retainMs`, nothing is old. */
  async tidy(db: D1Database, retainMs: number | undefined): Promise<void> {
    const now = Date.now();
    if (isQueueDue(this.meter, now, retainMs)) await this.drain(db);
    const sweptAt = Math.max(this.#sweptAt, this.meter.state?.swept_at ?? 0);
    if (retainMs === undefined || now - sweptAt <= SWEEP_PAUSE_MS) return;
    this.#sweptAt = now;
    const hasMore = await sweep(db, this.meter, now, retainMs).catch((error) => {
      if (error instanceof OverDailyRows) return true;
      throw error;
    });
    if (hasMore) this.#sweptAt = 0;
  }
}
