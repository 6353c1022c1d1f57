import type { CallerCount, CountedEvidence, Seen } from "../../admin-client/report/evidence.ts";
import { evidenceIn, evidenceSchema, type LineEvidence, OTHER_CALLERS, SLOTS } from "../../journal/evidence.ts";
import type { JsonObject } from "../../util/json.ts";
import { getOrCreate } from "../../util/maps.ts";
import { forLastConfig } from "./last-config.ts";

/** What the origin served has this much room, and all else as much again. */
const MAX_EVIDENCE = 5000;
const MAX_CALLERS = 10_000;
const MAX_SLOTS = 30_000;

/** A slice would keep the whole of a long line in memory. */
function copyOf(text: string): string {
  return Buffer.from(text).toString();
}

/** Adds up the lines of a log, in bounded memory. */
export class Tally {
  lines = 0;
  readonly #counted = new Map<string, CountedEvidence>();
  readonly #served = { evidence: 0, callers: 0 };
  readonly #others = { evidence: 0, callers: 0 };
  /** Requests past a limit, by slot. They are kept for as long as they fit, since a log need not be in order. */
  readonly #slots = new Map<CallerCount, Map<number, number>>();
  /** A limit counts a caller's requests to all endpoints together, so the first count of each holds their burst. */
  readonly #burstHolders = new Map<string, CallerCount>();
  /** When each kind of evidence was last logged. */
  readonly #lastTimes = new Map<CountedEvidence, number>();
  #slotCount = 0;
  #missing = 0;
  #since?: number;
  #until?: number;

  add(line: JsonObject): void {
    this.lines++;
    const found = evidenceIn(line.event, line);
    if (!found) return;
    const { time, peak, slot } = found;
    if (time !== undefined) {
      this.#since = Math.min(this.#since ?? time, time);
      this.#until = Math.max(this.#until ?? time, time);
    }
    const counted = this.#countedOf(found);
    if (!counted) {
      this.#missing++;
      return;
    }
    counted.count++;
    counted.peak = Math.max(counted.peak, peak);
    this.#lastTimes.set(counted, Math.max(this.#lastTimes.get(counted) ?? 0, time ?? 0));
    const caller = this.#callerOf(counted, found);
    caller.count++;
    if (slot !== undefined) this.#addToSlot(this.#burstHolderOf(caller, counted, found), slot);
  }

  #burstHolderOf(caller: CallerCount, { callers }: CountedEvidence, found: LineEvidence): CallerCount {
    const name = callers.has(found.caller) ? found.caller : OTHER_CALLERS;
    const key = JSON.stringify([name, { ...found.evidence, limit_at: undefined }]);
    return getOrCreate(this.#burstHolders, key, () => caller);
  }

  #countedOf({ evidence }: LineEvidence): CountedEvidence | undefined {
    const key = JSON.stringify(evidence);
    const known = this.#counted.get(key);
    const used = evidence.verdict === "served" ? this.#served : this.#others;
    if (known || used.evidence >= MAX_EVIDENCE) return known;
    used.evidence++;
    const copy = evidenceSchema.parse(JSON.parse(key));
    const counted = { ...copy, count: 0, peak: 0, callers: new Map() };
    this.#counted.set(key, counted);
    return counted;
  }

  #callerOf({ callers, verdict }: CountedEvidence, { caller: name, requestId }: LineEvidence): CallerCount {
    const known = callers.get(name);
    if (known) return known;
    const used = verdict === "served" ? this.#served : this.#others;
    if (name !== "") used.callers++;
    const key = name === "" || used.callers <= MAX_CALLERS ? copyOf(name) : OTHER_CALLERS;
    return getOrCreate(callers, key, () => ({ count: 0, burst: 0, sample: copyOf(requestId) }));
  }

  #addToSlot(caller: CallerCount, slot: number): void {
    const slots = getOrCreate(this.#slots, caller, () => new Map());
    if (!slots.has(slot)) this.#slotCount++;
    slots.set(slot, (slots.get(slot) ?? 0) + 1);
    if (this.#slotCount >= MAX_SLOTS) this.#measureBursts(slot);
  }

  /** Notes each caller's fullest window, and forgets all slots but the few that lead up to `current`. */
  #measureBursts(current?: number): void {
    this.#slotCount = 0;
    for (const [caller, slots] of this.#slots) {
      for (const last of slots.keys()) {
        const window = Array.from({ length: SLOTS + 1 }, (_, back) => slots.get(last - back) ?? 0);
        const inWindow = window.reduce((sum, count) => sum + count);
        caller.burst = Math.max(caller.burst, inWindow);
      }
      for (const slot of slots.keys()) {
        const isRecent = current !== undefined && Math.abs(current - slot) <= SLOTS;
        if (isRecent && this.#slotCount < MAX_SLOTS / 2) this.#slotCount++;
        else slots.delete(slot);
      }
      if (slots.size === 0) this.#slots.delete(caller);
    }
  }

  seen(): Omit<Seen, "isSampled"> {
    this.#measureBursts();
    return { ...forLastConfig(this.#lastTimes), since: this.#since, until: this.#until, missing: this.#missing };
  }
}
