// One missing encryption key can make a whole store unreadable. It is reported once, with a count of what needs it.

import { groupBy } from "../worker/core/group-by.ts";
import type { Problem } from "./types.ts";

export class MissingKeys {
  /** Names in R2, by the message that gives their key's id. */
  readonly #names = new Map<string, Set<string>>();

  get isEmpty(): boolean {
    return this.#names.size === 0;
  }

  add(name: string, message: string): void {
    this.#names.set(message, (this.#names.get(message) ?? new Set<string>()).add(name));
  }

  problems(): Problem[] {
    return [...this.#names].map(([message, names]): Problem => {
      const byFolder = groupBy([...names], (name) => name.slice(0, name.indexOf("/") + 1));
      const counts = [...byFolder].map(([folder, { length }]) => `${length} in ${folder}`);
      return {
        kind: "unreadable",
        name: "Missing encryption key",
        message: `${message} Entries that need it: ${counts.join(", ")}.`,
      };
    });
  }
}
