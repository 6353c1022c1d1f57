import { HeldBody } from "../../body/hold.ts";
import type { RequestContext } from "../../request/context.ts";

/** The request's body for middleware. It is held only if something reads it, and the reader gets a copy. */
export class ReadableBody {
  readonly stream: ReadableStream<Uint8Array>;
  #held?: HeldBody;
  #isSent = false;

  constructor(ctx: RequestContext, body: ReadableStream<Uint8Array>) {
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
      if (!ctx.body.bytes && this.#isSent)
        throw new Error("the body has gone to the origin; read it before calling next()");
      if (!ctx.body.bytes) this.#held = new HeldBody(ctx, body);
      await this.#held?.ready;
      controller.enqueue(ctx.body.bytes?.slice() ?? new Uint8Array());
      controller.close();
    };
    this.stream = new ReadableStream({ pull }, { highWaterMark: 0 });
  }

  /** Waits for a read that is under way. It rejects if the body was refused, even where middleware has caught that. */
  async settle(): Promise<void> {
    await this.#held?.ready;
  }

  async handOver(): Promise<void> {
    this.#isSent = true;
    await this.settle();
  }

  release(): void {
    this.#held?.release();
  }
}
