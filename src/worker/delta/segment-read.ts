// Reads the windows of one segment that a range touches: first the table, then the bodies.

import { concatBytes } from "../core/bytes.ts";
import { type Chunks, type EarlyRead, rechunk } from "../core/streams.ts";
import { damagedPack } from "./binary.ts";
import {
  decodeTable,
  inconsistentTable,
  MAX_TABLE_BYTES,
  type SegmentPlace,
  type TableEntry,
} from "./format.ts";
import { type EarlySource, pageCount } from "./pages.ts";

export interface StoredSegment extends EarlySource, SegmentPlace {}

export interface StoredWindow {
  entry: TableEntry;
  body: Uint8Array;
}

export class SegmentRead {
  readonly #segment: StoredSegment;
  /** The part of the content that is wanted. */
  readonly #start: number;
  readonly #end: number;
  /** The read of the segment's front. Unless the whole segment is wanted, the bodies get a second read. */
  readonly #reads: [EarlyRead, EarlyRead?];
  #front: Uint8Array = new Uint8Array(0);
  #entries: TableEntry[] = [];
  /** The bytes that follow the front, from the first wanted body on. */
  #rest: Chunks | null = null;

  /** `start` and `end` are offsets in the content. */
  constructor(segment: StoredSegment, start: number, end: number) {
    this.#segment = segment;
    this.#start = start;
    this.#end = end;
    const length = this.#wantsAll ? segment.size : Math.min(segment.size, MAX_TABLE_BYTES);
    this.#reads = [segment.open({ offset: 0, length })];
  }

  /** Follows `readTable`. */
  get windowCount(): number {
    return this.#entries.length;
  }

  get #wantsAll(): boolean {
    const { offset, covers } = this.#segment;
    return this.#start === offset && pageCount(this.#end - offset) === pageCount(covers);
  }

  start(): void {
    for (const read of this.#reads) read?.start();
  }

  /** The entries of the wanted windows. */
  async readTable(): Promise<TableEntry[]> {
    const segment = this.#segment;
    const chunks = rechunk(this.#reads[0].chunks(), MAX_TABLE_BYTES);
    this.#front = (await chunks.next()).value ?? this.#front;
    const table = decodeTable(this.#front, segment);
    if (endOf(table) !== segment.size) throw inconsistentTable();
    this.#entries = table.filter(({ start, covers }) => start < this.#end && start + covers > this.#start);
    const offset = Math.max(this.#front.length, this.#entries[0]?.offset ?? 0);
    const length = endOf(this.#entries) - offset;
    if (this.#wantsAll) this.#rest = chunks;
    else if (length > 0) {
      this.#reads[1] = segment.open({ offset, length });
      this.#reads[1].start();
    }
    return this.#entries;
  }

  /** Follows `readTable`. */
  async *windows(): AsyncGenerator<StoredWindow> {
    const entries = this.#entries;
    let next = 0;
    let held: Uint8Array = new Uint8Array(0);
    for await (const chunk of this.#bodyBytes()) {
      held = held.length === 0 ? chunk : concatBytes([held, chunk]);
      for (let entry = entries[next]; entry && entry.length <= held.length; entry = entries[++next]) {
        yield { entry, body: held.subarray(0, entry.length) };
        held = held.subarray(entry.length);
      }
    }
    if (next < entries.length) throw damagedPack("ends early");
  }

  async close(): Promise<void> {
    await Promise.all(this.#reads.map((read) => read?.close()));
  }

  async *#bodyBytes(): Chunks {
    yield this.#front.subarray(this.#entries[0]?.offset);
    yield* this.#rest ?? this.#reads[1]?.chunks() ?? [];
  }
}

function endOf(entries: readonly TableEntry[]): number {
  const last = entries.at(-1);
  return last ? last.offset + last.length : 0;
}
