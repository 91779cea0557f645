// One line of progress on a terminal, and nothing in a pipe or a log.

import type { Writable } from "node:stream";
import { formatBytes } from "./format.ts";

export type Screen = Writable & { isTTY?: boolean; columns?: number };

const REDRAW_MS = 100;
const BAR_CELLS = 24;
const ERASE_LINE = "\r\x1b[K";

export interface Meter {
  /** How far this item has come. */
  reach(bytes: number): void;
  /** Counts the item as ended, however far it came. */
  end(): void;
}

export class ProgressBar {
  readonly #screen: Screen;
  #work = { items: 0, bytes: 0, startedAt: 0 };
  #done = { items: 0, bytes: 0 };
  #shown = false;
  /** Zero while nothing is on the screen. */
  #drawnAt = 0;

  constructor(screen: Screen) {
    this.#screen = screen;
  }

  /** `bytes` is 0 when it is not known. */
  start(items: number, bytes: number, wanted = true): void {
    this.#work = { items, bytes, startedAt: Date.now() };
    this.#done = { items: 0, bytes: 0 };
    this.#shown = wanted && this.#screen.isTTY === true;
  }

  meter(size: number): Meter {
    let reached = 0;
    const reach = (bytes: number): void => {
      this.#done.bytes += bytes - reached;
      reached = bytes;
      this.#draw();
    };
    return {
      reach,
      end: () => {
        this.#done.items++;
        reach(Math.max(size, reached));
      },
    };
  }

  clear(): void {
    if (this.#drawnAt > 0) this.#screen.write(ERASE_LINE);
    this.#drawnAt = 0;
  }

  #draw(): void {
    const now = Date.now();
    if (!this.#shown || now - this.#drawnAt < REDRAW_MS) return;
    this.#drawnAt = now;
    const { items, bytes, startedAt } = this.#work;
    const share = Math.min(1, this.#done.bytes / bytes);
    const bar = "#".repeat(Math.round(bytes > 0 ? share * BAR_CELLS : 0)).padEnd(BAR_CELLS, "-");
    const parts = [
      bytes > 0 && `[${bar}] ${Math.floor(share * 100)}%`,
      formatBytes(this.#done.bytes) + (bytes > 0 ? ` of ${formatBytes(bytes)}` : ""),
      `${formatBytes((this.#done.bytes * 1000) / Math.max(REDRAW_MS, now - startedAt))}/s`,
      items > 1 && `${this.#done.items}/${items}`,
    ];
    // A line that wraps could not be erased.
    this.#screen.write(
      ERASE_LINE +
        parts
          .filter(Boolean)
          .join("  ")
          .slice(0, (this.#screen.columns || 80) - 1),
    );
  }
}
