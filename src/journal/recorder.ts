import type { RequestRecord } from "../admin/schemas/answers.ts";
import { linesOf, type RequestEvent } from "../events/event.ts";
import type { Failure } from "../request/outcome.ts";
import type { LogFields } from "../util/log.ts";
import { BoundedMap } from "../util/maps.ts";
import { HOUR_MS } from "../util/time.ts";
import { JournalBuffer } from "./buffer.ts";
import { type ErrorGroup, groupOf, overflowOf } from "./error-groups.ts";
import { evidenceIn, OTHER_CALLERS } from "./evidence.ts";

const RECORDS_PER_MINUTE = 600;
const RECORDS_PER_CALLER_AND_CODE = 20;
const NEW_ENDPOINTS_PER_HOUR = 200;
const NEW_GROUPS_PER_HOUR = 200;
const NEW_EVIDENCE_PER_HOUR = 500;
const EVIDENCE_ROWS_PER_MINUTE = 1200;
const MAX_UNDECIDED = 500;
/** With these, an origin says nothing of whether it has the path. */
const UNSERVED = [401, 403, 404, 405, 429, 501];
export const REMEMBERED_NAMES = 5000;

/** Counts by name, and starts afresh each period. It holds only the names that it has said yes to. */
class Allowance {
  readonly #periodMs: number;
  readonly #used = new Map<string, number>();
  #until = 0;

  constructor(periodMs: number) {
    this.#periodMs = periodMs;
  }

  /** Takes one of each of these allowances, or of none if any is used up. */
  take(now: number, ...allowances: { name: string; limit: number }[]): boolean {
    if (now >= this.#until) {
      this.#used.clear();
      this.#until = now + this.#periodMs;
    }
    if (allowances.some(({ name, limit }) => (this.#used.get(name) ?? 0) >= limit)) return false;
    for (const { name } of allowances) this.#used.set(name, (this.#used.get(name) ?? 0) + 1);
    return true;
  }
}

/** The names, such as endpoints, that one isolate gives rows of their own. A caller can make up any number of them. */
class KnownNames {
  readonly #known = new BoundedMap<string, true>(REMEMBERED_NAMES);
  readonly #allowance = new Allowance(HOUR_MS);
  readonly #perHour: number;

  /** Trusted callers and all others can each add `perHour` names, so that neither crowds out the other. */
  constructor(perHour: number) {
    this.#perHour = perHour;
  }

  has(name: string): boolean {
    return this.#known.has(name);
  }

  add(name: string): void {
    this.#known.set(name, true);
  }

  /** Whether the name is known, or there is room for it. */
  admit(name: string, isTrusted: boolean, now: number): boolean {
    if (this.has(name)) return true;
    const hasRoom = this.#allowance.take(now, { name: String(isTrusted), limit: this.#perHour });
    if (hasRoom) this.add(name);
    return hasRoom;
  }
}

function recordOf(event: RequestEvent, endpoint: string): Partial<RequestRecord> {
  const { explanation } = event;
  // The compiler does not check the names of what is spread, but it does those that are picked.
  const failure: Partial<Pick<RequestRecord, keyof Failure>> | undefined = event.failure;
  return {
    request_id: event.request_id,
    time: new Date(event.time).toISOString(),
    route: event.route,
    endpoint,
    method: event.method,
    status: event.status,
    duration_ms: event.duration_ms,
    origin_status: event.origin_status,
    origin_ms: event.origin_ms,
    ...event.particulars,
    ...failure,
    code: event.failure?.code ?? explanation?.code,
    message: explanation?.message,
    fields: explanation?.fields,
    removed: explanation?.removed ?? [],
    credits: event.credits,
    replayed: event.replayed,
    would_refuse: event.would_refuse,
  };
}

/** Decides what each event adds to the journal, so that no flood of junk makes more than a bounded number of rows. */
export class Recorder {
  #buffer = new JournalBuffer();
  readonly endpoints = new KnownNames(NEW_ENDPOINTS_PER_HOUR);
  readonly #groups = new KnownNames(NEW_GROUPS_PER_HOUR);
  readonly #evidence = new KnownNames(NEW_EVIDENCE_PER_HOUR);
  readonly #callers = new KnownNames(NEW_EVIDENCE_PER_HOUR);
  readonly #evidenceRows = new Allowance(60_000);
  readonly #records = new Allowance(60_000);
  /** Refusals of paths that this isolate has not seen served. Another may have, or this one may before the next batch. */
  readonly #undecided: RequestEvent[] = [];
  #changes = 0;

  get isEmpty(): boolean {
    return this.#buffer.isEmpty && this.#undecided.length === 0;
  }

  add(event: RequestEvent): void {
    const { endpoint, origin_status: status } = event;
    const isServed = status !== undefined && !UNSERVED.includes(status);
    if (endpoint && isServed) this.endpoints.admit(endpoint.own, event.isTrusted, event.time);
    const isUndecided = endpoint && !isServed && endpoint.own !== endpoint.general && !this.endpoints.has(endpoint.own);
    if (isUndecided && this.#undecided.length < MAX_UNDECIDED) this.#undecided.push(event);
    else this.#count(event);
    this.addEvidence(event);
  }

  /** Keeps what `report` needs. What the origin served has allowances of its own, so that junk cannot crowd it out. */
  addEvidence(event: RequestEvent): void {
    const { time } = event;
    for (const [name, fields] of linesOf(event)) {
      const line = evidenceIn(name, fields);
      if (!line) continue;
      const evidence = JSON.stringify(line.evidence);
      const isServed = line.evidence.verdict === "served";
      if (!this.#callers.admit(line.caller, isServed, time)) line.caller = OTHER_CALLERS;
      const mayAddRow = (): boolean =>
        this.#evidence.admit(evidence, isServed, time) &&
        this.#evidenceRows.take(Date.now(), { name: String(isServed), limit: EVIDENCE_ROWS_PER_MINUTE });
      if (!this.#buffer.countEvidence(evidence, line, time, mayAddRow)) this.#buffer.addGap(time, "unweighed");
    }
  }

  /** For an answer that broke off after its request had been counted. */
  addLateFailure(event: RequestEvent): void {
    this.#countFailure(event, this.#endpointOf(event));
  }

  addChange(change: LogFields, time: number): void {
    if (!this.#buffer.addChange(change, time, this.#changes)) this.#buffer.addGap(time, "unrecorded");
    this.#changes++;
  }

  addUncounted(count: number, time: number): void {
    this.#buffer.addGap(time, "uncounted", count);
  }

  /** Hands over all that has been added, and starts afresh. */
  take(): JournalBuffer {
    for (const event of this.#undecided.splice(0)) this.#count(event);
    const full = this.#buffer;
    this.#buffer = new JournalBuffer();
    return full;
  }

  #endpointOf({ endpoint, method }: RequestEvent): string {
    if (!endpoint) return `${method} /*`;
    return this.endpoints.has(endpoint.own) ? endpoint.own : endpoint.general;
  }

  #count(event: RequestEvent): void {
    const endpoint = this.#endpointOf(event);
    if (!this.#buffer.countRequest(event, endpoint)) this.#buffer.addGap(event.time, "uncounted");
    if (event.particulars) this.#countFailure(event, endpoint);
  }

  #groupOf(event: RequestEvent, endpoint: string): ErrorGroup {
    const group = groupOf(event, endpoint);
    return this.#groups.admit(group.key, event.isTrusted, event.time) ? group : overflowOf(group);
  }

  #countFailure(event: RequestEvent, endpoint: string): void {
    const group = event.failure && this.#groupOf(event, endpoint);
    if (group && !this.#buffer.countFailure(event, group)) this.#buffer.addGap(event.time, "uncounted");
    const code = event.failure?.code ?? event.explanation?.code ?? event.would_refuse?.[0]?.code;
    const account = event.particulars?.account;
    if (this.#admitRecord(event, code))
      this.#buffer.addRecord({ record: recordOf(event, endpoint), account, code, groupKey: group?.key });
    else this.#buffer.addGap(event.time, "unrecorded");
  }

  #admitRecord({ isTrusted, particulars }: RequestEvent, code: string | undefined): boolean {
    if (!this.#buffer.hasRoomForRecord(isTrusted)) return false;
    const caller = particulars?.account ?? particulars?.token_hash ?? particulars?.address;
    return this.#records.take(
      Date.now(),
      { name: "all", limit: RECORDS_PER_MINUTE },
      { name: String(isTrusted), limit: isTrusted ? RECORDS_PER_MINUTE : RECORDS_PER_MINUTE / 2 },
      { name: `${code} ${caller}`, limit: RECORDS_PER_CALLER_AND_CODE },
    );
  }
}
