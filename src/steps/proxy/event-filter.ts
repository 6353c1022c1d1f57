import type { Delivery, OpenCharge } from "../../accounts/open-charge.ts";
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
import { cleaningFor, readErrorInSuccess } from "./errors-in-success.ts";
import { answersEveryCall } from "./examine.ts";

/** What leaves of a frame. It is a promise only where it must wait, which keeps a busy stream fast. */
type Passed = Uint8Array | Promise<Uint8Array>;

/** The last event of a stream that has broken off. OpenAI's clients and Anthropic's both throw it as their own error. */
function brokenEvent({ id, config, request, mount }: RequestContext): string {
  const options = { catalog: config.catalog, requestId: id, baseUrl: request.origin + mount };
  const { type, code, message, docUrl } = viewOf(refusal("answer_broken"), { ...options, dialect: "canonical" });
  const error = { type, code, message, doc_url: docUrl, request_id: id };
  return JSON.stringify({ type: "error", error });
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

  get mustDrain(): boolean {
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

  async #passError(bytes: Uint8Array, { format, text }: StreamEvent, error: EventError): Promise<Uint8Array> {
    this.#noteError(error);
    if (error.hasResult) await (this.#noteResult() ?? this.#charge?.read(text));
    if (!this.#ctx.route.rewriteStreams) return bytes;
    const safe = error.clean(cleaningFor(this.#ctx, this.#response.status, text));
    // A server-sent event may have lines beside its text.
    return safe === text && format !== "event" ? bytes : this.#framing.rewrite(bytes, safe);
  }

  #passEvent(bytes: Uint8Array, event: StreamEvent | undefined): Passed {
    if (!event) return bytes;
    const { route } = this.#ctx;
    const error = errorIn(event, route.protocol);
    if (error) return this.#passError(bytes, event, error);
    // A blank line in a stack ends its event, and the rest follows as stray text.
    if (event.format === "stray" && this.#endsInError) return route.rewriteStreams ? new Uint8Array() : bytes;
    const settling = isControl(event, route) ? undefined : this.#noteResult();
    const isData = event.text !== "" && event.format !== "end" && event.format !== "trailers";
    const charging = settling ?? (isData ? this.#charge?.read(event.text) : undefined);
    return charging?.then(() => bytes) ?? bytes;
  }

  #passFrame({ bytes, isWhole }: Frame): Passed {
    if (!isWhole) return this.#noteResult()?.then(() => bytes) ?? bytes;
    const event = this.#framing.parse(bytes);
    if (event instanceof Promise) return event.then((parsed) => this.#passEvent(bytes, parsed));
    return this.#passEvent(bytes, event);
  }

  async pass(chunk: Uint8Array | undefined): Promise<Uint8Array> {
    const { transport } = this.#framing;
    const output = new Chunks();
    for (const frame of chunk ? this.#frames.push(chunk) : this.#frames.end()) {
      const passed = this.#passFrame(frame);
      const bytes = passed instanceof Promise ? await passed : passed;
      output.add(transport ? transport.encode(bytes) : bytes);
    }
    return output.bytes();
  }

  #delivery({ kind }: Ending): Delivery {
    const count = this.#errorCount;
    const isExplained = count > 0 && answersEveryCall({ count, isList: count > 1 }, this.#ctx);
    if (isExplained && !this.#hasResult) return "nothing but errors";
    return kind === "broken" || (isExplained && this.#endsInError) ? "failed part way" : "whole or left";
  }

  async finish(ending: Ending): Promise<Uint8Array | undefined> {
    await this.#charge?.end(this.#delivery(ending));
    const { protocol, rewriteStreams } = this.#ctx.route;
    if (ending.kind !== "broken" || protocol || !rewriteStreams) return undefined;
    // After half an event, a client would fail on that and never come to this one.
    return this.#frames.isInsideFrame ? undefined : this.#framing.errorFrame?.(brokenEvent(this.#ctx));
  }
}
