import type { Delivery, OpenCharge } from "../../accounts/open-charge.ts";
import { EventStreamFraming } from "../../body/frames/event-stream.ts";
import { type Frame, FrameReader, type Framing } from "../../body/frames/reader.ts";
import type { BodyFilter, Ending } from "../../body/relay.ts";
import { refusal } from "../../errors/error.ts";
import { viewOf } from "../../errors/render.ts";
import type { RequestContext } from "../../request/context.ts";
import type { ErrorInSuccess } from "../../request/origin-handler.ts";
import { type EventError, errorIn, isControl } from "../../rewrite/streams/classify.ts";
import { cleanGrpcError, grpcErrorIn } from "../../rewrite/streams/grpc.ts";
import { withOriginalBytes } from "../../util/http/headers.ts";
import type { StreamEvent } from "../../util/http/stream-event.ts";
import { Chunks } from "../../util/streams.ts";
import { toUtf8 } from "../../util/utf8.ts";
import { cleaningFor, readErrorInSuccess } from "./errors-in-success.ts";
import { answersEveryCall } from "./examine.ts";

/** The last event of a stream that has broken off. OpenAI's clients and Anthropic's both throw it as their own error. */
function brokenEvent({ id, config, request, mount }: RequestContext): Uint8Array {
  const options = { catalog: config.catalog, requestId: id, baseUrl: request.origin + mount };
  const { type, code, message, docUrl } = viewOf(refusal("answer_broken"), { ...options, dialect: "canonical" });
  const error = { type, code, message, doc_url: docUrl, request_id: id };
  return toUtf8(`event: error\ndata: ${JSON.stringify({ type: "error", error })}\n\n`);
}

/** Examines a stream one event at a time: it cleans the errors, and tells the charge of all else. */
export class EventFilter implements BodyFilter {
  /** The stream's first error. */
  error?: ErrorInSuccess;
  readonly #ctx: RequestContext;
  readonly #response: Response;
  readonly #framing: Framing;
  readonly #frames: FrameReader;
  readonly #charge?: OpenCharge;
  #errorCount = 0;
  #hasResult = false;
  #endsInError = false;

  constructor(ctx: RequestContext, response: Response, framing: Framing, charge: OpenCharge | undefined) {
    this.#ctx = ctx;
    this.#response = response;
    this.#framing = framing;
    this.#frames = new FrameReader(framing);
    this.#charge = charge;
  }

  get needsRest(): boolean {
    return this.#charge?.isUndecided === true;
  }

  /** The answer's headers. gRPC-web puts its error there if the call has sent no message. */
  passHeaders(): HeadersInit {
    const { headers, status } = this.#response;
    const message = grpcErrorIn(headers);
    if (message === undefined) return headers;
    this.#noteError({ said: JSON.stringify(message), count: 1 });
    if (!this.#ctx.route.rewriteStreams) return headers;
    return withOriginalBytes(cleanGrpcError(headers, cleaningFor(this.#ctx, status, message)), headers);
  }

  #noteError({ said, count }: Pick<EventError, "said" | "count">): void {
    this.error ??= readErrorInSuccess(this.#ctx, this.#response, said);
    this.#errorCount += count;
    this.#endsInError = true;
  }

  #noteResult(): Promise<void> | undefined {
    this.#hasResult = true;
    this.#endsInError = false;
    return this.#charge?.noteResult();
  }

  async #passError(bytes: Uint8Array, { text }: StreamEvent, error: EventError): Promise<Uint8Array> {
    if (error.hasResult) await this.#noteResult();
    this.#noteError(error);
    if (!this.#ctx.route.rewriteStreams) return bytes;
    const safe = error.clean(cleaningFor(this.#ctx, this.#response.status, text));
    return safe === text ? bytes : this.#framing.rewrite(bytes, safe);
  }

  /** Gives a promise where the event must wait for the charge. */
  #noteOther(event: StreamEvent): Promise<void> | undefined {
    const settling = isControl(event, this.#ctx.route.protocol) ? undefined : this.#noteResult();
    const isData = event.text !== "" && event.format !== "end" && event.format !== "trailers";
    return settling ?? (isData ? this.#charge?.read(event.text) : undefined);
  }

  async #passFrames(frames: Frame[]): Promise<Uint8Array> {
    const { transport } = this.#framing;
    const passed = new Chunks();
    // Nothing is awaited for the usual event, which keeps a busy stream fast.
    for (const { bytes, isWhole } of frames) {
      const parsed = isWhole ? this.#framing.parse(bytes) : undefined;
      const event = parsed instanceof Promise ? await parsed : parsed;
      const error = event && errorIn(event, this.#ctx.route.protocol);
      const safe = error ? await this.#passError(bytes, event, error) : bytes;
      const charging = isWhole ? event && !error && this.#noteOther(event) : this.#noteResult();
      if (charging) await charging;
      passed.add(transport ? transport.encode(safe) : safe);
    }
    return passed.bytes();
  }

  pass(chunk: Uint8Array | undefined): Promise<Uint8Array> {
    return this.#passFrames(chunk ? this.#frames.push(chunk) : this.#frames.end());
  }

  #delivery({ kind }: Ending): Delivery {
    const count = this.#errorCount;
    const isExplained = count > 0 && answersEveryCall({ count, isList: count > 1 }, this.#ctx);
    if (isExplained && !this.#hasResult) return "nothing but errors";
    const endsInError = isExplained && this.#endsInError && kind === "complete";
    return kind === "broken" || endsInError ? "failed part way" : "whole or left";
  }

  async finish(ending: Ending): Promise<Uint8Array | undefined> {
    await this.#charge?.end(this.#delivery(ending));
    const { protocol, rewriteStreams } = this.#ctx.route;
    const isPlainEventStream = this.#framing instanceof EventStreamFraming && !protocol && rewriteStreams;
    // After half an event, a client would fail on that and never come to this one.
    const isTold = ending.kind === "broken" && isPlainEventStream && !this.#frames.isInsideFrame;
    return isTold ? brokenEvent(this.#ctx) : undefined;
  }
}
