import type { RequestEvent } from "../events/event.ts";
import { linesOf } from "../events/log.ts";
import type { JsonObject } from "../util/json.ts";
import type { LogFields } from "../util/log.ts";
import { Allowance } from "./allowances.ts";
import type { Group } from "./buffer.ts";
import { JournalBuffer } from "./buffer.ts";
import { causeOf } from "./error-groups.ts";
import { OTHER_CALLERS, sightingOf } from "./evidence.ts";
import { Names } from "./names.ts";

const RECORDS_PER_MINUTE = 600;
const RECORDS_PER_CALLER_AND_CODE = 20;
const NEW_ENDPOINTS_PER_HOUR = 200;
const NEW_GROUPS_PER_HOUR = 200;
const NEW_EVIDENCE_PER_HOUR = 500;
const EVIDENCE_ROWS_PER_MINUTE = 1200;
const MAX_UNDECIDED = 500;
/** With these, an origin says nothing of whether it has the path. */
const UNSERVED = [401, 403, 404, 405, 429, 501];

function recordOf(event: RequestEvent, endpoint: string): JsonObject {
  const { request_id, route, method, status, duration_ms, origin_status, origin_ms, credits, replayed } = event;
  const { code, message, fields, removed = [] } = event.explanation ?? {};
  const time = new Date(event.time).toISOString();
  return {
    ...{ request_id, time, route, endpoint, method, status, duration_ms, origin_status, origin_ms },
    ...event.particulars,
    ...event.failure,
    ...{
      code: event.failure?.code ?? code,
      message,
      fields,
      removed,
      credits,
      replayed,
      would_refuse: event.would_refuse,
    },
  };
}

/** Decides what each event adds to the journal, so that no flood of junk makes more than a bounded number of rows. */
export class Recorder {
  #buffer = new JournalBuffer();
  readonly endpoints = new Names(NEW_ENDPOINTS_PER_HOUR);
  readonly #groups = new Names(NEW_GROUPS_PER_HOUR);
  readonly #evidence = new Names(NEW_EVIDENCE_PER_HOUR);
  readonly #callers = new Names(NEW_EVIDENCE_PER_HOUR);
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
    else this.#file(event);
    this.addEvidence(event);
  }

  /** Keeps what `report` needs. What the origin served has allowances of its own, so that junk cannot crowd it out. */
  addEvidence(event: RequestEvent): void {
    const { time } = event;
    for (const [name, line] of linesOf(event)) {
      const sighting = sightingOf(name, line);
      if (!sighting) continue;
      const evidence = JSON.stringify(sighting.evidence);
      const isServed = sighting.evidence.verdict === "served";
      const isNamed = this.#callers.admit(sighting.caller, isServed, time);
      const mayAddRow = (): boolean =>
        this.#evidence.admit(evidence, isServed, time) &&
        this.#evidenceRows.take(Date.now(), [String(isServed), EVIDENCE_ROWS_PER_MINUTE]);
      this.#buffer.addEvidence(evidence, isNamed ? sighting : { ...sighting, caller: OTHER_CALLERS }, time, mayAddRow);
    }
  }

  /** For an answer that broke off after its request had been counted. */
  addLateFailure(event: RequestEvent): void {
    this.#fileFailure(event, this.#endpointOf(event));
  }

  addChange(change: LogFields, time: number): void {
    this.#buffer.addChange(change, time, this.#changes++);
  }

  addUncounted(count: number, time: number): void {
    this.#buffer.addGap(time, "uncounted", count);
  }

  /** Hands over all that has been added, and starts afresh. */
  take(): JournalBuffer {
    for (const event of this.#undecided.splice(0)) this.#file(event);
    const full = this.#buffer;
    this.#buffer = new JournalBuffer();
    return full;
  }

  #endpointOf({ endpoint, method }: RequestEvent): string {
    if (!endpoint) return `${method} /*`;
    return this.endpoints.has(endpoint.own) ? endpoint.own : endpoint.general;
  }

  #file(event: RequestEvent): void {
    const endpoint = this.#endpointOf(event);
    if (!this.#buffer.count(event, endpoint)) this.#buffer.addGap(event.time, "uncounted");
    if (event.particulars) this.#fileFailure(event, endpoint);
  }

  #groupOf(event: RequestEvent, endpoint: string): Group {
    const { status, fault } = event;
    const code = event.failure?.code ?? event.explanation?.code ?? null;
    const { key: cause, message } = causeOf(event);
    const refused = fault === "gateway";
    const key = JSON.stringify([endpoint, status, code, refused, cause]);
    if (this.#groups.admit(key, event.isTrusted, event.time)) return { key, endpoint, status, code, message, refused };
    // An origin's own code may be made of what the caller sent.
    return {
      key: `${status} ${refused}`,
      endpoint: "(other)",
      status,
      code: null,
      message: "Too many kinds of error to tell apart",
      refused,
    };
  }

  #fileFailure(event: RequestEvent, endpoint: string): void {
    const { time, isTrusted, particulars } = event;
    const group = event.failure && this.#groupOf(event, endpoint);
    if (group && !this.#buffer.countFailure(event, group)) this.#buffer.addGap(time, "uncounted");
    const code = event.failure?.code ?? event.explanation?.code ?? event.would_refuse?.[0]?.code;
    const caller = particulars?.account ?? particulars?.token_hash ?? particulars?.address;
    const allowances: [string, number][] = [
      ["all", RECORDS_PER_MINUTE],
      [String(isTrusted), RECORDS_PER_MINUTE / (isTrusted ? 1 : 2)],
      [`${code} ${caller}`, RECORDS_PER_CALLER_AND_CODE],
    ];
    if (this.#buffer.hasRoomForRecord(isTrusted) && this.#records.take(Date.now(), ...allowances))
      this.#buffer.addRecord(recordOf(event, endpoint), particulars?.account, code, group?.key);
    else this.#buffer.addGap(time, "unrecorded");
  }
}
