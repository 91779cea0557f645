// R2 in a map.

import type { Wire } from "./wire.ts";

interface Stored {
  bytes: Uint8Array<ArrayBuffer>;
  uploaded: Date;
}

function brokenBody() {
  return new ReadableStream({
    type: "bytes",
    pull: (controller) => controller.error(new Error("Network connection lost.")),
  });
}

export class MemoryR2 {
  readonly objects: Map<string, Stored>;
  /** Called after each delete, which is when an invariant on blobs could break. */
  afterDelete = () => {};
  afterPut = (_key: string) => {};
  /** Makes the pages of every listing empty and short by turns. */
  shortListings = false;

  constructor(objects: Iterable<[string, Stored]> = []) {
    this.objects = new Map(objects);
  }

  keys(prefix: string) {
    return [...this.objects.keys()].filter((key) => key.startsWith(prefix)).sort();
  }

  #head(key: string) {
    const stored = this.objects.get(key);
    return stored ? { key, size: stored.bytes.length, uploaded: stored.uploaded } : null;
  }

  #get(key: string, range: { offset: number; length: number } | undefined, broken: boolean) {
    const bytes = this.objects.get(key)?.bytes;
    if (!bytes) return null;
    const { offset = 0, length = bytes.length } = range ?? {};
    if (offset >= bytes.length) throw new Error("get: The requested range is not satisfiable (10039)");
    const response = new Response(broken ? brokenBody() : bytes.subarray(offset, offset + length));
    return Object.assign(response, this.#head(key));
  }

  /** Like R2, it may give fewer than were asked for, or none, and only its cursor says where to go on. */
  #list({ prefix = "", startAfter = "", cursor, delimiter, limit = 1000 }: R2ListOptions, short: boolean) {
    const folderOf = (key: string) => {
      const end = delimiter ? key.indexOf(delimiter, prefix.length) : -1;
      return end === -1 ? key : key.slice(0, end + 1);
    };
    const [after, stalled] = cursor ? JSON.parse(atob(cursor)) : [startAfter, false];
    const entries = [...new Set(this.keys(prefix).map(folderOf))].filter((key) => key > after);
    const shortLength = stalled ? Math.min(limit, 3) : 0;
    const page = entries.slice(0, short || this.shortListings || stalled ? shortLength : limit);
    return {
      objects: page.flatMap((key) => this.#head(key) ?? []),
      delimitedPrefixes: page.filter((key) => !this.objects.has(key)),
      truncated: page.length < entries.length,
      cursor: btoa(JSON.stringify([page.at(-1) ?? after, page.length === 0])),
    };
  }

  binding(wire: Wire) {
    return {
      head: (key: string) => wire.call("r2", () => this.#head(key)),
      get: (key: string, options?: { range: { offset: number; length: number } }) =>
        wire.call("r2", () => this.#get(key, options?.range, wire.glitch())),
      list: (options: R2ListOptions) => wire.call("r2", () => this.#list(options, wire.glitch())),
      put: async (key: string, value: BodyInit, options?: R2PutOptions) => {
        const bytes = new Uint8Array(await new Response(value).arrayBuffer());
        return wire.call("r2", () => {
          // The only condition in use is that there is no such object.
          if (options?.onlyIf && this.objects.has(key)) return null;
          this.objects.set(key, { bytes, uploaded: new Date(Date.now()) });
          this.afterPut(key);
          return this.#head(key);
        });
      },
      delete: (keys: string | string[]) =>
        wire.call("r2", () => {
          for (const key of [keys].flat()) this.objects.delete(key);
          this.afterDelete();
        }),
    };
  }
}
