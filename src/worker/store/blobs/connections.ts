// Limits the R2 bodies that one invocation has open, since Cloudflare allows it six connections. When a read needs
// one and none is left, a read that is not in use is disconnected. It reopens later where it stopped.

import type { BlobSource } from "./source.ts";

/** Leaves one connection for a write to R2, and one for D1 or a cache. */
const MAX_OPEN_READS = 4;

export interface Connection {
  /** `early`: opened ahead of use. `idle`: between two reads. `busy`: somebody is waiting for it. */
  use: "early" | "idle" | "busy";
  /** Cancels the body and calls `Connections.remove`. */
  disconnect(): Promise<void>;
}

export class Connections {
  static readonly #bySource = new WeakMap<BlobSource, Connections>();
  /** Least recently used first. */
  readonly #open = new Set<Connection>();

  static of(source: BlobSource): Connections {
    const connections = Connections.#bySource.get(source) ?? new Connections();
    Connections.#bySource.set(source, connections);
    return connections;
  }

  get hasRoom(): boolean {
    return this.#open.size < MAX_OPEN_READS;
  }

  /** Counts a connection as open, and as the last one used. */
  touch(connection: Connection): void {
    this.#open.delete(connection);
    this.#open.add(connection);
  }

  remove(connection: Connection): void {
    this.#open.delete(connection);
  }

  /**
   * Adds a connection that is needed now. To make room it closes the newest early read, or else the oldest idle one.
   */
  async admit(connection: Connection): Promise<void> {
    while (!this.hasRoom) {
      const open = [...this.#open];
      const spare = open.findLast(({ use }) => use === "early") ?? open.find(({ use }) => use === "idle");
      if (!spare) break;
      await spare.disconnect();
    }
    this.touch(connection);
  }

  /** Called before waiting out R2's throttling, which this invocation's own open bodies may be adding to. */
  async disconnectAllButBusy(): Promise<void> {
    await Promise.all([...this.#open].filter(({ use }) => use !== "busy").map((each) => each.disconnect()));
  }
}
