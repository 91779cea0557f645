// Finds the compressed blocks of zstd frames anywhere in a content, by their headers alone. No reader depends on it:
// a pack lists its blocks, and a block that is missed or mistaken here is kept as plain bytes. Half-done pack jobs
// and cached indexes do store `stateToBytes`, so that layout must stay readable.

import { discard } from "../../core/buffers.ts";
import { concatBytes, KiB } from "../../core/bytes.ts";
import { type Address, type Heap, type Kernels, withKernels } from "../../core/kernels.ts";
import { ByteReader, ByteWriter } from "../binary.ts";
import { TABLE_KINDS, type Table } from "./format.ts";

const BLOCK_HEADER_BYTES = 3;
const MAX_CONTENT_BYTES = 128 * KiB;
export const MAX_BLOCK_BYTES = BLOCK_HEADER_BYTES + MAX_CONTENT_BYTES;
const BLOCK_TYPE = { raw: 0, repeatedByte: 1, compressed: 2, reserved: 3 };
/** The magic number and the descriptor. */
const FRAME_START_BYTES = 5;
const DESCRIPTOR = { reserved: 0x08, singleSegment: 0x20 };

/** Decoding takes time for each block and each token, so tiny blocks and very dense ones are kept as bytes. */
const MIN_BLOCK_BYTES = 64;
const MAX_TOKENS_PER_BYTE = 8;

/** By kind, the tables that were last defined. */
type Tables = readonly (Table | undefined)[];

/** The state of a search for blocks, from which it can go on in the next bytes. */
export interface FrameState {
  /** How many bytes to pass first. */
  skip: number;
  /** Whether a block's header comes after those. Otherwise the next frame is looked for. */
  isInFrame: boolean;
  tables: Tables;
}

export const OUTSIDE_FRAMES: FrameState = { skip: 0, isInFrame: false, tables: [] };

export interface Block {
  offset: number;
  length: number;
  matches: number;
  literals: number;
  /** The tables that it takes from earlier blocks, and those that it describes itself. */
  repeats: Table[];
  defines: Table[];
  /** A search that starts with this block starts in this state. */
  entry: FrameState;
}

export interface SearchResult {
  blocks: Block[];
  /** Where the search stopped: at the end, or before a header or compressed block that is cut short. */
  end: number;
  exit: FrameState;
}

export function stateToBytes({ skip, isInFrame, tables }: FrameState): Uint8Array {
  const writer = new ByteWriter();
  writer.varint(2 * skip + Number(isInFrame));
  for (const { kind, mode, description } of tables.filter((table) => table !== undefined)) {
    writer.byte(4 * kind + mode);
    writer.sized(description);
  }
  return writer.finish().slice();
}

export function stateFromBytes(bytes: Uint8Array): FrameState {
  const reader = new ByteReader(bytes);
  const place = reader.varint();
  const tables: Table[] = [];
  while (!reader.done) {
    const label = reader.byte();
    tables[label >> 2] = { kind: label >> 2, mode: label & 3, description: reader.sized() };
  }
  return { skip: Math.floor(place / 2), isInFrame: place % 2 === 1, tables };
}

function frameHeaderBytes(descriptor: number): number {
  const isSingle = Number((descriptor & DESCRIPTOR.singleSegment) !== 0);
  const dictionaryBytes = (1 << (descriptor & 3)) >> 1;
  const sizeBytes = descriptor >> 6 === 0 ? isSingle : 1 << (descriptor >> 6);
  return FRAME_START_BYTES + 1 - isSingle + dictionaryBytes + sizeBytes;
}

type Heads = Pick<Block, "matches" | "literals" | "defines"> & { repeatedKinds: number[] };

function skim(kernels: Kernels, heap: Heap, block: Address): Heads | null {
  if (!kernels.skimZstdBlock(block)) return null;
  const [literals = 0, matches = 0, repeated = 0, definitions = 0] = heap.results;
  const heads: Heads = { matches, literals, defines: [], repeatedKinds: [] };
  for (let kind = 0; kind < TABLE_KINDS; kind++) {
    const [mode = 0, start = 0, end = 0] = heap.words(definitions + 12 * kind, 3);
    if (end > 0) heads.defines.push({ kind, mode, description: heap.copy(start, end - start) });
    if (repeated & (1 << kind)) heads.repeatedKinds.push(kind);
  }
  return heads;
}

class BlockSearch {
  readonly blocks: Block[] = [];
  readonly #kernels: Kernels;
  readonly #heap: Heap;
  readonly #bytes: Uint8Array;
  readonly #address: Address;
  at: number;
  isInFrame: boolean;
  tables: Tables;

  constructor(kernels: Kernels, heap: Heap, bytes: Uint8Array, entry: FrameState) {
    this.#kernels = kernels;
    this.#heap = heap;
    this.#bytes = bytes;
    this.#address = heap.put(bytes);
    this.at = entry.skip;
    this.isInFrame = entry.isInFrame;
    this.tables = entry.tables;
  }

  /** False if the bytes end first. */
  passFrameHeader(): boolean {
    const start = this.#address;
    this.at = this.#kernels.findZstdFrame(start + this.at, start + this.#bytes.length) - start;
    const descriptor = this.#bytes[this.at + FRAME_START_BYTES - 1];
    if (descriptor === undefined) return false;
    this.isInFrame = (descriptor & DESCRIPTOR.reserved) === 0;
    this.at += this.isInFrame ? frameHeaderBytes(descriptor) : 1;
    return true;
  }

  /** False if the bytes end first. */
  passBlock(): boolean {
    const [bytes, at] = [this.#bytes, this.at];
    if (at + BLOCK_HEADER_BYTES > bytes.length) return false;
    const header = (bytes[at] ?? 0) | ((bytes[at + 1] ?? 0) << 8) | ((bytes[at + 2] ?? 0) << 16);
    const [type, size] = [(header >> 1) & 3, header >> 3];
    if (type === BLOCK_TYPE.reserved || size > MAX_CONTENT_BYTES) {
      this.isInFrame = false;
      return true;
    }
    const length = BLOCK_HEADER_BYTES + (type === BLOCK_TYPE.repeatedByte ? 1 : size);
    if (type === BLOCK_TYPE.compressed) {
      if (at + length > bytes.length) return false;
      if (length >= MIN_BLOCK_BYTES) this.#addBlock(length);
    }
    this.isInFrame = (header & 1) === 0;
    this.at += length;
    return true;
  }

  #addBlock(length: number): void {
    const heads = skim(this.#kernels, this.#heap, this.#address + this.at);
    if (!heads) return;
    const { matches, literals, defines, repeatedKinds } = heads;
    const entry = { skip: 0, isInFrame: true, tables: this.tables };
    const repeats = repeatedKinds.flatMap((kind) => entry.tables[kind] ?? []);
    const tables = [...entry.tables];
    for (const table of defines) tables[table.kind] = table;
    this.tables = tables;
    const isWorthIt = 3 * matches + literals <= MAX_TOKENS_PER_BYTE * length;
    // A table that no block has described comes from a dictionary.
    if (isWorthIt && repeats.length === repeatedKinds.length && 3 * matches <= MAX_CONTENT_BYTES)
      this.blocks.push({ offset: this.at, length, matches, literals, repeats, defines, entry });
  }
}

/** Takes any bytes, up to a page and a block. */
export function findBlocks(bytes: Uint8Array, entry: FrameState): SearchResult {
  return withKernels((kernels, heap) => {
    const search = new BlockSearch(kernels, heap, bytes, entry);
    while (search.at < bytes.length && (search.isInFrame ? search.passBlock() : search.passFrameHeader()));
    const { blocks, at, isInFrame, tables } = search;
    const end = Math.min(at, bytes.length);
    return { blocks, end, exit: { skip: at - end, isInFrame, tables } };
  });
}

export interface FoundInPage {
  /** The blocks' offsets count from the start of `bytes`, which lies at `offset` in the content. */
  bytes: Uint8Array;
  offset: number;
  blocks: Block[];
}

/** Searches a content page by page, and holds back the start of a block until its end has come. */
export class BlockStream {
  #state: FrameState;
  #offset: number;
  #held: Uint8Array = new Uint8Array(0);
  #joined: Uint8Array | null = null;

  constructor(offset = 0, entry = OUTSIDE_FRAMES) {
    this.#offset = offset;
    this.#state = entry;
  }

  /** Gives the blocks that end in this page. The bytes that come with them last until the next call. */
  add(page: Uint8Array): FoundInPage {
    if (this.#joined) discard(this.#joined);
    this.#joined = this.#held.length > 0 ? concatBytes([this.#held, page]) : null;
    const [bytes, offset] = [this.#joined ?? page, this.#offset];
    const { blocks, end, exit } = findBlocks(bytes, this.#state);
    this.#held = new Uint8Array(bytes.subarray(end));
    this.#offset += end;
    this.#state = exit;
    return { bytes, offset, blocks };
  }
}
