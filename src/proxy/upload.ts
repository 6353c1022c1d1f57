import { DRAIN_MS } from "../request/drain.ts";
import { withTimeout } from "../util/time.ts";

const CHUNK_BYTES = 64 * 1024;

export interface Upload {
  /** Keeps the declared length. Anything else that is piped goes chunked, which WSGI origins cannot read. */
  stream: ReadableStream;
  /** When the last bytes went to the origin. */
  movedAt: number;
  /** The origin has all that has come, and the client has more to send. */
  awaitsClient: boolean;
  /** Discards what the client has yet to send. */
  abandon(): Promise<void>;
}

/**
 * Passes a body on chunk by chunk. Given to `fetch` itself, its progress could not be seen, and it could not be taken
 * back when the origin refuses early: a client that is still sending would get a broken pipe in place of the envelope.
 */
export function streamUpload(body: ReadableStream<Uint8Array>, length: number, copy?: Uint8Array[]): Upload {
  const { readable, writable } = new FixedLengthStream(length);
  const writer = writable.getWriter();
  const reader = body.getReader({ mode: "byob" });
  let abandoned = false;
  let resume = (): void => {};
  const pump = async (): Promise<void> => {
    for (let buffer = new Uint8Array(Math.min(CHUNK_BYTES, length)); ; ) {
      upload.awaitsClient = true;
      const { done, value } = await reader.read(buffer);
      upload.awaitsClient = false;
      if (done) break;
      // Used again once the write has ended, so that a large upload leaves no garbage.
      buffer = new Uint8Array(value.buffer);
      copy?.push(value.slice());
      if (abandoned) continue;
      // The write never ends if the origin has stopped reading.
      await new Promise<void>((resolve) => {
        resume = resolve;
        writer.write(value).then(resolve, resolve);
      });
      upload.movedAt = Date.now();
    }
    if (!abandoned) writer.close().catch(() => {});
  };
  const upload: Upload = {
    stream: readable,
    movedAt: Date.now(),
    awaitsClient: true,
    abandon() {
      abandoned = true;
      resume();
      return withTimeout(DRAIN_MS, pumped).catch(() => {});
    },
  };
  const pumped = pump().catch((error) => void writer.abort(error).catch(() => {}));
  return upload;
}
