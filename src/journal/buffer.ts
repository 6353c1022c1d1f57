import type { RequestEvent } from "../events/event.ts";
import { lowestId, sha256, sortableId } from "../util/crypto.ts";
import { isString, type JsonObject } from "../util/json.ts";
import type { LogFields } from "../util/log.ts";
import type { Sighting } from "./evidence.ts";
import { bitsOf } from "./queries/groups.ts";
import { hourOf, LATENCY_BOUNDS, SUMS } from "./tables.ts";
import type { Batch } from "./writer.ts";

const MINUTE_MS = 60_000;
/** Of counts, of failures by group and account, and of evidence. */
const MAX_ROWS = 5000;
/** Two minutes' worth, of which untrusted callers can fill half. */
const MAX_RECORDS = 1200;
const MAX_CHANGES = 2000;

/** What a request is missing from: every figure, the records, or the evidence for `report`. */
type Gap = "uncounted" | "unrecorded" | "unweighed";

interface Count {
  account: string;
  keyId: string;
  hour: number;
  endpoint: string;
  seenAt: number;
  usedAt: number;
  sums: number[];
}

export interface Group {
  /** Equal for failures with one cause. The id is its hash. */
  key: string;
  endpoint: string;
  status: number;
  code: string | null;
  message: string;
  refused: boolean;
}

interface Failures extends Group {
  removed: number;
  first: number;
  last: number;
  /** By hour and account. */
  counts: Map<string, [hour: number, account: string, count: number]>;
}

function addTo(sums: number[], index: number, amount = 1): void {
  sums[index] = (sums[index] ?? 0) + amount;
}

function latencyBucket(ms: number): number {
  const index = LATENCY_BOUNDS.findIndex((bound) => ms <= bound);
  return index < 0 ? LATENCY_BOUNDS.length : index;
}

/** What one isolate has added up and not yet written, in bounded memory. What does not fit is counted. */
export class JournalBuffer {
  isEmpty = true;
  readonly #counts = new Map<string, Count>();
  readonly #groups = new Map<string, Failures>();
  #failureRows = 0;
  readonly #records: { record: JsonObject; account?: string; code?: string; groupKey?: string }[] = [];
  readonly #changes: Batch["changes"] = [];
  readonly #evidence = new Map<
    string,
    [hour: number, evidence: string, caller: string, slot: number, count: number, peak: number, sample: string]
  >();
  readonly #gaps = new Map<number, Record<Gap, number>>();

  addGap(time: number, gap: Gap, count = 1): void {
    const gaps = this.#gaps.get(hourOf(time)) ?? { uncounted: 0, unrecorded: 0, unweighed: 0 };
    gaps[gap] += count;
    this.#gaps.set(hourOf(time), gaps);
    this.isEmpty = false;
  }

  /** Counts a sighting under its evidence's JSON. `mayAddRow` is asked before it takes a row of its own. */
  addEvidence(evidence: string, sighting: Sighting, time: number, mayAddRow: () => boolean): void {
    const { caller, slot = 0, peak, requestId } = sighting;
    const key = `${hourOf(time)} ${slot} ${evidence}${caller}`;
    const [, , , , count = 0, before = 0, sample = requestId] = this.#evidence.get(key) ?? [];
    const room = MAX_ROWS / (sighting.evidence.verdict === "served" ? 1 : 2);
    if (count === 0 && (this.#evidence.size >= room || !mayAddRow())) this.addGap(time, "unweighed");
    else this.#evidence.set(key, [hourOf(time), evidence, caller, slot, count + 1, Math.max(peak, before), sample]);
    this.isEmpty = false;
  }

  /** Counts a request, and says whether there was room. */
  count(event: RequestEvent, endpoint: string): boolean {
    const { time, fault } = event;
    const account = event.particulars?.account ?? event.account ?? "";
    const keyId = event.particulars?.key_id ?? event.key_id ?? "";
    const hour = hourOf(time);
    const key = `${hour} ${keyId} ${endpoint}\n${account}`;
    let count = this.#counts.get(key);
    if (!count && this.#counts.size >= MAX_ROWS) return false;
    if (!count) {
      count = { account, keyId, hour, endpoint, seenAt: 0, usedAt: 0, sums: SUMS.map(() => 0) };
      this.#counts.set(key, count);
    }
    count.seenAt = Math.max(count.seenAt, time);
    // A refused key names its holder, and has not been used.
    if (event.key_id !== undefined) count.usedAt = count.seenAt;
    addTo(count.sums, 0);
    if (fault) addTo(count.sums, fault === "origin" ? 1 : 2);
    addTo(count.sums, 3, event.credits ?? 0);
    addTo(count.sums, 4 + latencyBucket(event.duration_ms));
    this.isEmpty = false;
    return true;
  }

  /** Counts a failure in its group, and says whether there was room. */
  countFailure({ time, particulars, explanation }: RequestEvent, group: Group): boolean {
    const account = particulars?.account ?? "";
    const key = `${hourOf(time)} ${account}`;
    const failures = this.#groups.get(group.key) ?? {
      ...group,
      removed: 0,
      first: time,
      last: time,
      counts: new Map(),
    };
    const [, , count = 0] = failures.counts.get(key) ?? [];
    if (count === 0 && ++this.#failureRows > MAX_ROWS) return false;
    failures.counts.set(key, [hourOf(time), account, count + 1]);
    failures.removed |= bitsOf(explanation?.removed ?? []);
    failures.first = Math.min(failures.first, time);
    failures.last = Math.max(failures.last, time);
    this.#groups.set(group.key, failures);
    this.isEmpty = false;
    return true;
  }

  hasRoomForRecord(isTrusted: boolean): boolean {
    return this.#records.length < MAX_RECORDS / (isTrusted ? 1 : 2);
  }

  addRecord(record: JsonObject, account: string | undefined, code: string | undefined, groupKey?: string): void {
    this.#records.push({ record, account, code, groupKey });
    this.isEmpty = false;
  }

  /** `order` keeps apart the changes of one millisecond. */
  addChange(change: LogFields, time: number, order: number): void {
    const about = [change.account, change.key_id].map((name) => (isString(name) ? name : null));
    const id = `${lowestId(time)}${String(order).padStart(9, "0")}${sortableId(time).slice(-8)}`;
    const record = JSON.stringify({ time: new Date(time).toISOString(), ...change });
    if (this.#changes.length >= MAX_CHANGES) this.addGap(time, "unrecorded");
    else this.#changes.push([id, ...about, record]);
    this.isEmpty = false;
  }

  #rollUps(): Pick<Batch, "callers" | "endpoints"> {
    const callers = new Map<string, [string, string, number, number]>();
    const endpoints = new Map<string, { hour: number; endpoint: string; sums: number[] }>();
    const minuteOf = (time: number): number => time - (time % MINUTE_MS);
    for (const { account, keyId, hour, endpoint, seenAt, usedAt, sums } of this.#counts.values()) {
      const [, , seen = 0, used = 0] = callers.get(`${keyId} ${account}`) ?? [];
      callers.set(`${keyId} ${account}`, [
        account,
        keyId,
        Math.max(seen, minuteOf(seenAt)),
        Math.max(used, minuteOf(usedAt)),
      ]);
      const before = endpoints.get(`${hour} ${endpoint}`)?.sums ?? [];
      endpoints.set(`${hour} ${endpoint}`, {
        hour,
        endpoint,
        sums: sums.map((sum, index) => sum + (before[index] ?? 0)),
      });
    }
    return {
      callers: [...callers.values()],
      endpoints: Array.from(endpoints.values(), ({ hour, endpoint, sums }) => [hour, endpoint, ...sums]),
    };
  }

  /** The rows to write. Nothing may be added after this. */
  async toBatch(): Promise<Batch> {
    const ids = new Map<string | undefined, string>();
    for (const key of this.#groups.keys()) ids.set(key, `grp_${(await sha256(key)).slice(0, 16)}`);
    const groups = [...this.#groups.values()].map((group) => ({ ...group, id: ids.get(group.key) ?? "" }));
    return {
      ...this.#rollUps(),
      counts: Array.from(this.#counts.values(), ({ account, keyId, hour, endpoint, sums }) => [
        account,
        keyId,
        hour,
        endpoint,
        ...sums,
      ]),
      requests: this.#records.map(({ record, account = null, code = null, groupKey }) => {
        const group = ids.get(groupKey);
        return [String(record.request_id), account, code, group ?? null, JSON.stringify({ ...record, group })];
      }),
      groups: groups.map((g) => [
        g.id,
        g.endpoint,
        g.status,
        g.code,
        g.message,
        Number(g.refused),
        g.removed,
        g.first,
        g.last,
      ]),
      failures: groups.flatMap(({ id, counts }) => Array.from(counts.values(), (row) => [id, ...row])),
      changes: this.#changes,
      evidence: [...this.#evidence.values()],
      gaps: Array.from(this.#gaps, ([hour, gaps]) => [hour, gaps.uncounted, gaps.unrecorded, gaps.unweighed]),
    };
  }
}
