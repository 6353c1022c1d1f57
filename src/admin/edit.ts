import { type KvTable, newer } from "../accounts/records.ts";
import { type GatewayError, retryLater } from "../errors/error.ts";
import { binding, limiterFor } from "../storage/bindings.ts";
import { callWithTimeout, retryInBackground } from "../storage/calls.ts";
import { finishWrites, type KvWrite, lockNameOf } from "../storage/kv-write.ts";
import type { Commit, Lock } from "../storage/limiter/edit-lock.ts";
import type { Limiter } from "../storage/limiter/limiter.ts";
import type { AuditEntry } from "../storage/limiter/outbox.ts";
import { sleep } from "../util/time.ts";
import type { AdminContext } from "./context.ts";

const WAIT_MS = 4000;

/** A record's next revision, which has yet to be written. */
interface Revision<T = unknown> extends KvWrite {
  record: T;
  write(): Promise<void>;
}

interface Saving {
  entry?: AuditEntry;
  /** Another locked record's revision, which is part of the same change and is written first. */
  along?: Revision;
  seed?: string;
}

function busy(): GatewayError {
  return retryLater("service_unavailable", 1000, { message: "Another change to this record is under way. Try again." });
}

/** A lost reply must not leave it in doubt whether the lock was taken or the change made. Both are safe to repeat. */
function callTwice<T>(call: () => Promise<T>): Promise<T> {
  return callWithTimeout(call).catch(() => callWithTimeout(call));
}

/**
 * A KV record under its lock. The lock remembers the latest copy, because KV may serve an old one, or an old miss, for
 * a minute or more. Without a `LIMITER` binding there is only KV to ask.
 */
export class LockedRecord<T extends { rev: number }> {
  current: T | undefined;
  /** What KV shows, which may be behind `current` or may have lost it. */
  #stored: T | undefined;
  #lock?: Lock;
  #written?: string;
  /** The commit that this request has seen written. */
  #finishedCommit?: string;
  #isSeedSpent = false;
  readonly #admin: AdminContext;
  readonly #table: KvTable<T>;
  readonly #id: string;

  constructor(admin: AdminContext, table: KvTable<T>, id: string) {
    this.#admin = admin;
    this.#table = table;
    this.#id = id;
  }

  /** The seed of a rotation that was made, and never answered. If this request succeeds, the lock forgets it. */
  takeSeed(): string | undefined {
    this.#isSeedSpent = true;
    return this.#lock?.seed;
  }

  /** Whether KV lacks what the lock or this isolate remembers. */
  get isKvBehind(): boolean {
    return (this.#stored?.rev ?? 0) < (this.current?.rev ?? 0);
  }

  #object(): DurableObjectStub<Limiter> {
    return limiterFor(this.#admin.ctx.env, lockNameOf(this.#table.prefix + this.#id));
  }

  async #acquire(): Promise<Lock> {
    for (const deadline = Date.now() + WAIT_MS; Date.now() < deadline; await sleep(50)) {
      const attempt = await callTwice<Lock>(async () => this.#object().lock(this.#admin.ctx.id));
      if (attempt.locked) return attempt;
    }
    throw busy();
  }

  async open(): Promise<void> {
    const { env } = this.#admin.ctx;
    if (env.LIMITER) this.#lock = await this.#acquire();
    await finishWrites(env, this.#lock?.unfinished?.writes ?? []);
    this.#finishedCommit = this.#lock?.unfinished?.id;
    this.#stored = await this.#table.stored(env, this.#id);
    this.current = newer(this.#table.accept(this.#id, this.#stored), this.#table.parse(this.#lock?.latest));
  }

  /** Should this never arrive, the lock ends by itself. */
  async close(succeeded: boolean): Promise<void> {
    const { env, id, defer } = this.#admin.ctx;
    const finished = { commit: this.#finishedCommit, isSeedSpent: succeeded && this.#isSeedSpent };
    const unlock = (): Promise<void> => this.#object().unlock(id, this.#written, finished);
    if (env.LIMITER) await retryInBackground(unlock, defer, () => {});
  }

  revise(next: T): Revision<T> {
    const { env } = this.#admin.ctx;
    if (this.current) binding(env, "LIMITER", "ADMIN_TOKEN");
    const record = { ...next, rev: (this.current?.rev ?? 0) + 1 };
    const { name, text } = this.#table.writeOf(this.#id, record);
    const write = async (): Promise<void> => {
      await this.#table.write(env, this.#id, record);
      this.#written = text;
    };
    return { record, name, text, write };
  }

  /** Makes a change. One that leaves the record as it is, as a second try does, gets no audit entry. */
  async save(next: T, { entry, along, seed }: Saving = {}): Promise<T> {
    if (!along && JSON.stringify(next) === JSON.stringify(this.current)) {
      await this.repair();
      return next;
    }
    const own = this.revise(next);
    const revisions = along ? [along, own] : [own];
    const writes = revisions.map(({ name, text }) => ({ name, text }));
    const commit = { id: crypto.randomUUID(), writes, entry, seed };
    const takesCommits = this.#lock?.takesCommits === true;
    if (takesCommits) await this.#commit(commit, own.record);
    for (const { write } of revisions) await write();
    if (entry && !takesCommits) await this.#admin.audit.madeWithoutObject(entry);
    this.#finishedCommit = commit.id;
    this.current = own.record;
    this.#stored = own.record;
    return own.record;
  }

  /** After this the change is made, even if this request fails to write it. */
  async #commit(commit: Commit, record: T): Promise<void> {
    const hadLock = await callTwice(async () => this.#object().commitEdit(this.#admin.ctx.id, commit));
    if (!hadLock) throw busy();
    this.current = record;
    if (commit.entry) this.#admin.audit.madeByObject(commit.entry, { isLogged: true });
  }

  /** Writes the record again if KV does not show it. A KV that is late cannot be told from one that has been emptied. */
  async repair(): Promise<void> {
    if (this.current && this.isKvBehind) await this.#table.write(this.#admin.ctx.env, this.#id, this.current);
  }
}

export async function withRecord<T extends { rev: number }, Result>(
  admin: AdminContext,
  table: KvTable<T>,
  id: string,
  work: (record: LockedRecord<T>) => Promise<Result>,
): Promise<Result> {
  const record = new LockedRecord(admin, table, id);
  let succeeded = false;
  try {
    await record.open();
    const result = await work(record);
    succeeded = true;
    return result;
  } finally {
    await record.close(succeeded);
  }
}
