// Walks one page: finds container headers, follows their deflate streams block by block, and goes
// back to scanning wherever one ends or stops making sense.

import { discard } from "../../core/buffers.ts";
import { bytesFor, copyBits, peekBits, SLACK_BYTES } from "./bits.ts";
import { blockType, CUT_SHORT, FIXED_BLOCK, INVALID, readBlockHeader, STORED_BLOCK } from "./block-header.ts";
import {
  findSignature,
  GZIP_COMMENT,
  GZIP_HEADER_CRC,
  GZIP_NAME,
  readContainerHeader,
} from "./containers.ts";
import { maxUnshiftedBytes, viewOf } from "./format.ts";
import { readSymbols } from "./read-symbols.ts";
import { Recorder } from "./recorder.ts";
import { decodeState, encodeState, Mode, type State, type TokenState } from "./state.ts";

export interface TokenizedPage {
  /** Null when the page holds nothing to see through, or would more than double: use it raw. */
  tokens: Uint8Array | null;
  /** The entry state of the next page. */
  exit: TokenState;
}

/** A length and a distance, each with the longest code and the most extra bits. */
const MAX_MATCH_BITS = 48;

const NO_CARRY = new Uint8Array(0);

/** Takes any bytes. The result depends on the two arguments alone. */
export function tokenize(page: Uint8Array, entry: TokenState): TokenizedPage {
  if (entry.length === 0 && findSignature(viewOf(page), 0, page.length) === page.length) {
    return { tokens: null, exit: entry };
  }
  return new PageParser(page, decodeState(entry)).parse();
}

/** Each mode's method moves on and returns null, or returns the exit state when the page is used up. */
class PageParser {
  private readonly input: Uint8Array;
  private readonly view: DataView;
  private readonly recorder: Recorder;
  private readonly carried: number;
  private readonly end: number;
  private bit: number;
  private mode: number;
  private flags: number;
  private remaining: number;

  constructor(page: Uint8Array, { mode, flags, remaining, carry }: State) {
    this.carried = carry.length;
    this.end = carry.length + page.length;
    this.input = new Uint8Array(this.end + SLACK_BYTES);
    this.input.set(carry);
    this.input.set(page, carry.length);
    this.view = viewOf(this.input);
    this.recorder = new Recorder(this.input, maxUnshiftedBytes(page.length));
    this.bit = mode === Mode.Block ? flags : 0;
    this.mode = mode;
    this.flags = flags;
    this.remaining = remaining;
  }

  parse(): TokenizedPage {
    let exit: State | null = null;
    while (exit === null) {
      if (this.mode === Mode.Scan) exit = this.scan();
      else if (this.mode === Mode.Fields) exit = this.fields();
      else if (this.mode === Mode.Block) exit = this.block();
      else exit = this.stored();
    }
    const page = { tokens: this.recorder.finish(this.carried, this.end), exit: encodeState(exit) };
    discard(this.input, this.recorder.steps.bytes, this.recorder.sequences.bytes);
    return page;
  }

  private scan(): State | null {
    const at = findSignature(this.view, bytesFor(this.bit), this.end);
    const header = at < this.end ? readContainerHeader(this.view, at, this.end) : null;
    if (header === null) {
      return { mode: Mode.Scan, flags: 0, remaining: 0, carry: this.input.subarray(at, this.end) };
    }
    const maskable = header.zip && at + header.bytes <= this.end;
    if (maskable) this.recorder.zipHeader(at, at + header.bytes);
    if (header.deflated) return this.enter(Mode.Fields, at * 8, header.gzipFlags, header.bytes);
    return this.enter(Mode.Scan, (at + (maskable ? header.bytes : 1)) * 8);
  }

  private fields(): State | null {
    this.pass();
    if (this.remaining > 0) return this.pause();
    const text = this.flags & GZIP_NAME || this.flags & GZIP_COMMENT;
    if (text) {
      const zero = this.input.indexOf(0, this.bit >> 3);
      return zero >= this.end ? this.pause() : this.enter(Mode.Fields, (zero + 1) * 8, this.flags & ~text);
    }
    if (this.flags & GZIP_HEADER_CRC) return this.enter(Mode.Fields, this.bit, 0, 2);
    return this.enter(Mode.Block, this.bit);
  }

  private block(): State | null {
    const { view, bit: start } = this;
    const end = this.end * 8;
    const final = peekBits(view, start) & 1;
    const type = blockType(view, start);
    if (type === STORED_BLOCK) return this.storedHeader(final);
    const headerEnd = readBlockHeader(view, start, end);
    if (headerEnd === CUT_SHORT) return this.carryBlock(start, start);
    if (headerEnd === INVALID) return this.enter(Mode.Scan, start);

    const { sequences } = this.recorder;
    const before = sequences.length;
    const { bit, ended } = readSymbols(view, headerEnd, end, type === FIXED_BLOCK, sequences);
    this.recorder.block(start, headerEnd, bit, ended, sequences.length - before);
    if (!ended && end - bit < MAX_MATCH_BITS) return this.carryBlock(headerEnd, bit);
    return this.enter(ended && !final ? Mode.Block : Mode.Scan, bit);
  }

  private storedHeader(final: number): State | null {
    const at = bytesFor(this.bit + 3);
    if (at + 4 > this.end) return this.carryBlock(this.bit, this.bit);
    const length = this.view.getUint16(at, true);
    if ((length ^ this.view.getUint16(at + 2, true)) !== 0xffff) return this.enter(Mode.Scan, this.bit);
    return this.enter(Mode.Stored, (at + 4) * 8, final, length);
  }

  private stored(): State | null {
    const start = this.bit >> 3;
    this.pass();
    if (this.bit >> 3 > start) this.recorder.stored(start, this.bit >> 3);
    if (this.remaining > 0) return this.pause();
    return this.enter(this.flags ? Mode.Scan : Mode.Block, this.bit);
  }

  private pass(): void {
    const count = Math.min(this.remaining, this.end - (this.bit >> 3));
    this.bit += count * 8;
    this.remaining -= count;
  }

  private enter(mode: number, bit: number, flags = 0, remaining = 0): null {
    this.mode = mode;
    this.bit = bit;
    this.flags = flags;
    this.remaining = remaining;
    return null;
  }

  private pause(): State {
    return { mode: this.mode, flags: this.flags, remaining: this.remaining, carry: NO_CARRY };
  }

  /** The next page sees this block's header, then the bits from `tail` on: a block that starts there. */
  private carryBlock(headerEnd: number, tail: number): State {
    const bits = headerEnd - this.bit + this.end * 8 - tail;
    const unused = -bits & 7;
    const carry = new Uint8Array(bytesFor(bits) + SLACK_BYTES);
    const out = viewOf(carry);
    copyBits(this.view, tail, this.end * 8, out, copyBits(this.view, this.bit, headerEnd, out, unused));
    return { mode: Mode.Block, flags: unused, remaining: 0, carry: carry.subarray(0, bytesFor(bits)) };
  }
}
