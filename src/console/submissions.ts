import { BoundedMap } from "../util/bounded-map.ts";
import type { Notice } from "./view.ts";

const REMEMBERED = 10_000;
/** A new key that no page has fetched is forgotten after this long. */
const NOTICE_MS = 5 * 60_000;

/** The forms that have been sent, so that each acts once, and its notice is shown once. */
export class Submissions {
  readonly #outcomes = new BoundedMap<string, Promise<boolean>>(REMEMBERED);
  readonly #notices = new BoundedMap<string, Notice>(REMEMBERED);

  /** Runs `work` unless this form has been sent before. Says whether it succeeded. */
  once(form: string, work: () => Promise<Notice>): Promise<boolean> {
    return this.#outcomes.getOrCreate(form, async () => {
      const notice = await work();
      this.#notices.set(form, notice);
      setTimeout(() => this.#notices.delete(form), NOTICE_MS).unref();
      return !notice.isFailure;
    });
  }

  takeNotice(form = ""): Notice | undefined {
    const notice = this.#notices.get(form);
    this.#notices.delete(form);
    return notice;
  }
}
