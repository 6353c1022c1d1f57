import type { Guard } from "../config/schema.ts";
import { GatewayError, refusal, retryLater } from "../errors/error.ts";
import { idempotencyAskedFor, type RequestContext, type RoutedContext } from "../request/context.ts";
import type { Step } from "../request/pipeline.ts";
import { observes, refuse } from "../request/refuse.ts";
import { declaredLength } from "../util/http/incoming.ts";
import { Chunks, consume, type ReadOutcome } from "../util/streams.ts";
import { pollUntil, withTimeout } from "../util/time.ts";
import { readsBody } from "./json.ts";
import { type Allocation, MemoryBudget } from "./memory-budget.ts";
import { CALL_BYTES, copiedBytes } from "./sent.ts";
import { MAX_HELD_BYTES, tooLarge } from "./size.ts";

// Parsing and forwarding each copy a body for a moment, so this is well under a third of the isolate's 128 MB.
const BUDGET_BYTES = 28 * 1024 * 1024;
const WAIT_MS = 10_000;
const UPLOAD_MS = 60_000;
/** Where there are retries, a body up to this size is held so that it can be sent again. */
const REPEATABLE_BYTES = 64 * 1024;
const REPEATABLE_MS = 1000;

interface Holding {
  cap: number;
  /** How long it may wait for room in the budget, in all. */
  waitMs: number;
  /** Set where nothing depends on it being held: after this long, or at any other bound, it streams on. */
  streamsAfterMs?: number;
  /** The observed guard that lets a body past `cap` stream on, and objects. */
  excusedBy?: Guard;
}

/** Whole, or not at all. */
function firmHolding(ctx: RoutedContext): Holding {
  const cap = observes(ctx, "size") ? MAX_HELD_BYTES : Math.min(ctx.route.maxBody, MAX_HELD_BYTES);
  return { cap, waitMs: WAIT_MS };
}

/** How a body of this declared length must be held, or `undefined` if it streams. */
function holdingFor(ctx: RoutedContext, length: number | undefined): Holding | undefined {
  const { route } = ctx;
  const isCapped = !observes(ctx, "size");
  const isValidated = readsBody(ctx);
  const firm = firmHolding(ctx);
  if (route.own || (isValidated && !observes(ctx, "validate"))) return firm;
  if (idempotencyAskedFor(ctx)) {
    if (isCapped) return firm;
    return { ...firm, excusedBy: isValidated ? "validate" : "size" };
  }
  // An observed guard must not keep a request waiting for room.
  if (isValidated) return { ...firm, waitMs: 0, streamsAfterMs: UPLOAD_MS, excusedBy: "validate" };
  // Under a lower cap the body is only ever held, so that the origin gets a length and no part of one that is refused.
  if (length === undefined && isCapped)
    return route.maxBody > MAX_HELD_BYTES ? { ...firm, streamsAfterMs: UPLOAD_MS } : firm;
  // The body says whether the call is free. A longer body is always charged.
  if (route.isMcp && route.cost > 0 && (length ?? 0) <= CALL_BYTES)
    return { cap: CALL_BYTES, waitMs: WAIT_MS, streamsAfterMs: UPLOAD_MS };
  if (route.retries === 0 || (length ?? 0) > REPEATABLE_BYTES) return undefined;
  return { cap: REPEATABLE_BYTES, waitMs: 0, streamsAfterMs: REPEATABLE_MS };
}

const budget = new MemoryBudget(BUDGET_BYTES, MAX_HELD_BYTES);

function refusalFor(outcome: ReadOutcome): GatewayError {
  if (outcome === "stopped")
    return retryLater("service_unavailable", 2000, { message: "Too many large uploads at once." });
  if (outcome === "broken") return refusal("bad_request", { message: "The request body was cut short." });
  return new GatewayError("http_408", { message: "The request body did not arrive within 60 seconds." });
}

function slowAfter(ms: number, reading: Promise<ReadOutcome>): Promise<ReadOutcome> {
  return withTimeout(ms, reading).catch(() => "slow");
}

/** One request's body in memory, with its share of the budget. */
export class HeldBody {
  /** Settles once `ctx.body` is held, or partial if the rest is to stream. Rejects with the refusal of any other. */
  readonly ready: Promise<void>;
  readonly #ctx: RoutedContext;
  readonly #holding: Holding;
  readonly #share: Allocation;
  #chunks = new Chunks();
  #waitLeftMs: number;
  /** Nobody waits for more of it. */
  #isOver = false;

  constructor(ctx: RoutedContext, body: ReadableStream<Uint8Array>, holding = firmHolding(ctx)) {
    const now = Date.now();
    const expiresAt = now + UPLOAD_MS + ctx.route.timeoutMs + WAIT_MS;
    this.#ctx = ctx;
    this.#holding = holding;
    this.#share = { bytes: 0, most: declaredLength(ctx.request) ?? holding.cap, movedAt: now, expiresAt };
    this.#waitLeftMs = holding.waitMs;
    // So that the share is given back even if the client leaves.
    ctx.lifetime.watch();
    this.ready = this.#read(body);
  }

  release(): void {
    this.#ctx.body.release();
    budget.release(this.#share);
  }

  #isTooLong(): boolean {
    return (declaredLength(this.#ctx.request) ?? this.#chunks.size) > this.#holding.cap;
  }

  #hasRoom(): boolean {
    return this.#isOver || budget.grow(this.#share, this.#chunks.size, Date.now());
  }

  async #waitForRoom(): Promise<boolean> {
    const since = Date.now();
    const hasRoom = await pollUntil(() => this.#hasRoom(), this.#waitLeftMs, 20);
    this.#waitLeftMs -= Date.now() - since;
    return hasRoom;
  }

  #take(chunk: Uint8Array): boolean | Promise<boolean> {
    this.#chunks.add(chunk);
    if (this.#chunks.size > this.#holding.cap || this.#isOver) return false;
    return this.#hasRoom() || this.#waitForRoom();
  }

  /** Reads on from where an earlier read ended, if there was one. */
  async #readRest(body: ReadableStream<Uint8Array>, earlier: ReadOutcome): Promise<ReadOutcome> {
    if (this.#isTooLong()) return "stopped";
    if (earlier !== "stopped") return earlier;
    const ms = this.#holding.streamsAfterMs === undefined ? UPLOAD_MS : Number.POSITIVE_INFINITY;
    return consume(body, ms, (chunk) => this.#take(chunk));
  }

  async #read(body: ReadableStream<Uint8Array>): Promise<void> {
    const ctx = this.#ctx;
    const { cap, streamsAfterMs, excusedBy } = this.#holding;
    const copy = new Chunks();
    const start = ctx.body.take(copy);
    const earlier = start ? await slowAfter(UPLOAD_MS, start.reading) : "stopped";
    start?.release();
    if (start) this.#chunks = start.chunks;

    const chunks = this.#chunks;
    const reading = this.#readRest(body, earlier);
    const mayStream = streamsAfterMs !== undefined;
    const outcome = await (mayStream ? slowAfter(streamsAfterMs, reading) : reading);
    this.#isOver = true;
    this.#share.most = undefined;
    ctx.body.noteSize(chunks.size);
    // For the error, should the body be refused here.
    if (outcome !== "complete") copy.add(chunks.bytes(copiedBytes(ctx)));

    if (chunks.size > ctx.route.maxBody) refuse(ctx, "size", tooLarge(ctx.route.maxBody));
    const isTooLong = this.#isTooLong();
    if (isTooLong && excusedBy) refuse(ctx, excusedBy, tooLarge(cap));
    else if (isTooLong && !mayStream) throw tooLarge(cap);

    if (outcome === "complete") {
      ctx.body.hold(chunks.bytes());
      // The chunks last as long as the request, and would be a second copy outside the budget.
      chunks.takeAll();
    } else if (isTooLong || (mayStream && outcome !== "broken")) {
      ctx.body.holdPart({ chunks, reading, release: () => budget.release(this.#share) }, copy);
    } else {
      throw refusalFor(outcome);
    }
  }
}

/** Holds a body that must be counted, validated or fingerprinted before the origin sees any of it, or may be sent twice. */
export const holdBody: Step<RequestContext> = (ctx, next) => {
  const { body } = ctx.request;
  const length = declaredLength(ctx.request);
  const holding = length === 0 ? undefined : holdingFor(ctx, length);
  if (!body || !holding) return next(ctx);
  const held = new HeldBody(ctx, body, holding);
  return held.ready.then(() => next(ctx)).finally(() => held.release());
};
