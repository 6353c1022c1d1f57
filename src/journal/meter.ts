import { type JournalState, journalState, openJournal, STATE_QUERY } from "./open.ts";
import { rowsWrittenBy } from "./statements.ts";
import { dayOf } from "./tables.ts";

/** Kept back from each day's rows, for noting the pause and emptying the queue before it. */
const RESERVED_ROWS = 5;
const CHARGE_ROWS = 1;
/** A refund within either of these waits for the next write, since one of its own costs a row and a query. */
const MAX_CARRIED_ROWS = 20;
const MAX_CARRIED_SHARE = 0.001;

/** A charge that does not fit sets this column to NULL, which fails its transaction with an error that names it. */
const REFUSED_CHARGE = "journal_tally.written";

/** One transaction. */
export interface Write {
  /** These come first, and fail if the write has been made before. */
  claims?: D1PreparedStatement[];
  statements: D1PreparedStatement[];
  /** What D1 is expected to count for both. */
  rows: number;
  /** To add to the queue, which shares the tally's row and so costs none of its own. */
  enqueue?: { json: string; rows: number };
  /** It is made even past the limit. */
  isRequired?: boolean;
}

/** A write did not fit in what is left of `journal.dailyRows`, and none of it was made. */
export class OverDailyRows extends Error {}

/**
 * Counts the rows that are written in a UTC day, in a tally that all isolates share. A write is charged in its own
 * transaction, so that no race or lost reply passes the limit. What D1 then reports corrects the charge.
 */
export class RowMeter {
  /** As configured, and infinite for no limit. Where it is not known, the last writer's holds. */
  dailyRows?: number;
  /** As of this isolate's last call. */
  state?: JournalState;
  /** Written and not yet charged. It is negative after a charge that was too high. */
  #owed = 0;

  get limit(): number {
    return this.dailyRows ?? this.state?.daily_rows ?? Number.POSITIVE_INFINITY;
  }

  get written(): number {
    return this.state?.day === dayOf(Date.now()) ? this.state.written : 0;
  }

  /** How many more rows fit in the day. */
  get spare(): number {
    return this.limit - this.written - (this.state?.queued ?? 0) - RESERVED_ROWS - CHARGE_ROWS;
  }

  async open(db: D1Database): Promise<void> {
    this.state = await openJournal(db);
  }

  /** Has the next write pay for rows that were written without the meter. */
  owe(rows: number): void {
    this.#owed += rows;
  }

  /** Pays ahead for rows that will be written without the meter. What is not used is given back with `owe`. */
  async prepay(db: D1Database, rows: number): Promise<void> {
    await this.#transact(db, { statements: [], rows });
    this.owe(rows);
  }

  async write(db: D1Database, write: Write): Promise<void> {
    await this.#transact(db, write);
    const hasDebt = this.#owed > 0;
    const hasLargeRefund = -this.#owed > Math.max(MAX_CARRIED_ROWS, this.limit * MAX_CARRIED_SHARE);
    if (hasDebt || hasLargeRefund) await this.#settle(db);
  }

  /** The write before it has been made, so a failure here must not have that sent again. */
  async #settle(db: D1Database): Promise<void> {
    await this.#transact(db, { statements: [], rows: 0, isRequired: true }).catch(() => {});
  }

  async #transact(db: D1Database, write: Write): Promise<void> {
    const { claims = [], statements, enqueue } = write;
    const isTallied = this.dailyRows !== Number.POSITIVE_INFINITY || enqueue !== undefined;
    const expected = write.rows + CHARGE_ROWS;
    const owed = this.#owed;
    this.#owed = 0;
    const charges = isTallied ? [this.#charge(db, expected + owed, write)] : [];
    const results = await db.batch([...claims, ...charges, ...statements, db.prepare(STATE_QUERY)]).catch((error) => {
      // It may have arrived. A debt that is paid twice passes no limit, and a refund would.
      this.#owed += Math.max(0, owed);
      throw String(error).includes(REFUSED_CHARGE) ? new OverDailyRows() : error;
    });
    if (isTallied) this.#owed += rowsWrittenBy(results) - expected;
    this.state = journalState.parse(results.at(-1)?.results[0]);
  }

  /** The SQL condition that `total` rows fit in the day, and that no other isolate has paused the journal. */
  #fits(total: string, day: number): string {
    const { limit } = this;
    if (!Number.isFinite(limit)) return "true";
    const isPaused = `EXISTS (SELECT 1 FROM journal_pauses p WHERE p.day = ${day} AND p.daily_rows >= ${limit})`;
    return `${total} <= ${limit - RESERVED_ROWS} AND NOT ${isPaused}`;
  }

  #charge(db: D1Database, rows: number, { enqueue, isRequired }: Write): D1PreparedStatement {
    const now = Date.now();
    const day = dayOf(now);
    const limit = Number.isFinite(this.limit) ? this.limit : null;
    const written = `max(0, iif(day < ${day}, 0, written) + ${rows})`;
    const queued = `queued + ${enqueue?.rows ?? 0}`;
    const fits = isRequired ? "true" : this.#fits(`${written} + ${queued}`, day);
    const sql = `UPDATE journal_tally SET written = iif(${fits}, ${written}, NULL), day = max(day, ${day}), daily_rows = ${limit}`;
    if (!enqueue) return db.prepare(sql);
    const queueing = `queued = ${queued}, queued_at = iif(queued = 0, ${now}, queued_at), queue = json_insert(queue, '$[#]', json(?))`;
    return db.prepare(`${sql}, ${queueing}`).bind(enqueue.json);
  }
}
