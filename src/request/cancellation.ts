import { refusal } from "../errors/error.ts";
import { discard } from "../util/streams.ts";

/** Lets middleware give up on the origin while `next()` is under way, as `timeout()` does. */
export class Cancellation {
  #state: "undecided" | "cancelled" | "completed" = "undecided";
  readonly #decision = Promise.withResolvers<"cancelled" | "completed">();

  get isCancelled(): boolean {
    return this.#state === "cancelled";
  }

  get isCompleted(): boolean {
    return this.#state === "completed";
  }

  /** Settles when middleware gives up, or when all of it has ended without doing so. */
  get decision(): Promise<"cancelled" | "completed"> {
    return this.#decision.promise;
  }

  cancel(): void {
    this.#state = "cancelled";
    this.#decision.resolve("cancelled");
  }

  complete(): void {
    if (this.#state === "undecided") this.#state = "completed";
    this.#decision.resolve("completed");
  }

  throwIfCancelled(): void {
    if (this.isCancelled) throw refusal("external_timeout", { note: "middleware did not wait for the origin" });
  }

  /** The answer, or a rejection as soon as middleware gives up on it. */
  async race<T extends { response: Response }>(answer: Promise<T>): Promise<T> {
    await Promise.race([answer, this.decision]);
    if (this.isCancelled) {
      answer.then(
        ({ response }) => discard(response.body),
        () => {},
      );
    }
    this.throwIfCancelled();
    return answer;
  }
}
