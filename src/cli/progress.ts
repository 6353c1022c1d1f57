import { printable } from "../admin-client/text.ts";

const PAUSE_MS = 250;

/** One line on a terminal that is written over as work goes on. Elsewhere it shows nothing. */
export class Progress {
  #shownAt = Date.now();
  #isShown = false;

  show(text: string): void {
    if (!process.stderr.isTTY || Date.now() - this.#shownAt < PAUSE_MS) return;
    process.stderr.write(`\r${printable(text)}\x1b[K`);
    this.#shownAt = Date.now();
    this.#isShown = true;
  }

  clear(): void {
    if (this.#isShown) process.stderr.write("\r\x1b[K");
  }
}
