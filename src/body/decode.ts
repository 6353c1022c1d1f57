import { decoderFor, isAutomatic } from "../util/http/codings.ts";
import { discard } from "../util/streams.ts";
import { sleep } from "../util/time.ts";

interface Decoder {
  input: WritableStreamDefaultWriter<Uint8Array>;
  output: ReadableStreamDefaultReader<Uint8Array>;
}

/** A decoder takes all that is piped to it, whether or not its output is read. This feeds it only when it has run dry. */
function decodeOnDemand(body: ReadableStream<Uint8Array>, coding: string): ReadableStream<Uint8Array> {
  const source = body.getReader();
  let decoder: Decoder | undefined;

  /** The first byte tells which of deflate's two forms it is. */
  const open = async (): Promise<Decoder | undefined> => {
    const { value } = await source.read();
    const stream = value && decoderFor(coding, value[0]);
    if (!stream) return undefined;
    const input = stream.writable.getWriter();
    await input.write(value);
    return { input, output: stream.readable.getReader() };
  };

  const readFrom = async ({ input, output }: Decoder): Promise<Uint8Array | undefined> => {
    const reading = output.read();
    // It may fail while the source is being waited for.
    reading.catch(() => {});
    for (;;) {
      const ready = await Promise.race([reading, sleep(0)]);
      if (ready) return ready.value;
      const { value } = await source.read();
      await (value ? input.write(value) : input.close());
    }
  };

  const pull = async (controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    decoder ??= await open();
    const chunk = decoder && (await readFrom(decoder));
    if (chunk) controller.enqueue(chunk);
    else controller.close();
  };
  return new ReadableStream({ pull, cancel: () => discard(source) });
}

/** An answer's body as it flows, with its content coding undone where that is one which can be. */
export function decodedBody({ body, headers }: Response): ReadableStream<Uint8Array> {
  const coding = headers.get("content-encoding") ?? "";
  if (!body) return new Blob([]).stream();
  return isAutomatic(coding) || !decoderFor(coding) ? body : decodeOnDemand(body, coding);
}
