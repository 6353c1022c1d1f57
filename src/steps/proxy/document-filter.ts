import type { OpenCharge } from "../../accounts/open-charge.ts";
import type { BodyFilter, Ending } from "../../body/relay.ts";
import { Chunks } from "../../util/streams.ts";
import { fromUtf8 } from "../../util/utf8.ts";
import { DOCUMENT_BYTES } from "./examine.ts";

/** Follows an answer under `cost.read` that is no stream, and was not read whole in time. It changes nothing. */
export class DocumentFilter implements BodyFilter {
  readonly #charge: OpenCharge;
  /** Unset for an answer that is no JSON, or is too long to read. */
  #copy?: Chunks;

  constructor(charge: OpenCharge, isJson: boolean) {
    this.#charge = charge;
    if (isJson) this.#copy = new Chunks();
  }

  get mustDrain(): boolean {
    return this.#charge.isUndecided;
  }

  pass(chunk: Uint8Array = new Uint8Array()): Uint8Array {
    // A copy, since a small chunk keeps a far larger buffer.
    this.#copy?.add(chunk.slice());
    if (this.#copy && this.#copy.size > DOCUMENT_BYTES) this.#copy = undefined;
    return chunk;
  }

  async finish({ kind }: Ending): Promise<undefined> {
    if (kind === "complete" && this.#copy) await this.#charge.read(fromUtf8(this.#copy.bytes()));
    await this.#charge.end(kind === "broken" ? "failed part way" : "whole or left");
  }
}
