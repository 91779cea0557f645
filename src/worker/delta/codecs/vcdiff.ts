// Reads a VCDIFF delta (RFC 3284) as xdelta3 writes it: one window, the default code table, no checksum and no
// secondary compression. kernels/vcdiff.ts carries out the instructions. xdelta3's own decoder is not used: it copies
// byte by byte, and its 16 MiB heap would burden isolates that only read.

import type { VarveError } from "../../../shared/errors.ts";
import { sole } from "../../core/buffers.ts";
import { equalBytes } from "../../core/bytes.ts";
import { type Address, type Kernels, withKernels } from "../../core/kernels.ts";
import { ByteReader, damagedPack } from "../binary.ts";
import { piecesOf } from "../joined-pages.ts";

export interface Match {
  target: number;
  source: number;
  length: number;
}

const FILE_HEADER = Uint8Array.of(0xd6, 0xc3, 0xc4, 0, 0);
const HAS_SOURCE = 1;
/** Further matches are left out. A window with so many has only short ones, and a patch would not help it. */
const MAX_MATCHES = 56 * 1024;
const WORDS_PER_MATCH = 3;

interface VcdiffWindow {
  /** The part of the joined pages that is the window's source. */
  sourceStart: number;
  sourceLength: number;
  targetLength: number;
  /** Data, instructions and addresses. */
  sections: Uint8Array;
  sectionLengths: [number, number, number];
}

function invalid(): VarveError {
  return damagedPack("is not valid VCDIFF");
}

function readWindow(delta: Uint8Array): VcdiffWindow {
  const reader = new ByteReader(delta);
  const isPlain = equalBytes(reader.bytes(FILE_HEADER.length), FILE_HEADER);
  const indicator = reader.byte();
  const [sourceLength, sourceStart] = indicator & HAS_SOURCE ? [reader.varint(), reader.varint()] : [0, 0];
  const window = new ByteReader(reader.sized());
  const [targetLength, compressions] = [window.varint(), window.byte()];
  if (!isPlain || indicator > HAS_SOURCE || compressions !== 0) throw invalid();
  const [data, instructions, addresses] = [window.varint(), window.varint(), window.varint()];
  const sections = window.bytes(data + instructions + addresses);
  return {
    sourceStart,
    sourceLength,
    targetLength,
    sections,
    sectionLengths: [data, instructions, addresses],
  };
}

function open(kernels: Kernels, sections: Address, window: VcdiffWindow): void {
  kernels.openVcdiff(sections, ...window.sectionLengths, window.sourceLength, window.targetLength);
}

/** The copies from the source, in the target's order. They tell a patch where to look. */
export function matchesOf(delta: Uint8Array): Match[] {
  const window = readWindow(delta);
  return withKernels((kernels, heap) => {
    open(kernels, heap.put(window.sections), window);
    const list = heap.allocate(MAX_MATCHES * WORDS_PER_MATCH * Int32Array.BYTES_PER_ELEMENT);
    const words = heap.words(list, kernels.listVcdiffCopies(list, MAX_MATCHES) * WORDS_PER_MATCH);
    const matches: Match[] = [];
    for (let at = 0; at < words.length; at += WORDS_PER_MATCH) {
      const source = window.sourceStart + (words[at + 1] ?? 0);
      matches.push({ target: words[at] ?? 0, source, length: words[at + 2] ?? 0 });
    }
    return matches;
  }, invalid);
}

/** A damaged delta throws `DataDamaged` or gives wrong bytes, so check the result. */
export function decodeVcdiff(delta: Uint8Array, pages: readonly Uint8Array[], maxBytes: number): Uint8Array {
  const window = readWindow(delta);
  const { sourceStart, sourceLength, targetLength } = window;
  if (Math.max(targetLength, window.sections.length) > maxBytes)
    throw damagedPack("is longer than its window");
  if (sourceStart + sourceLength > pages.reduce((total, page) => total + page.length, 0)) throw invalid();
  return withKernels((kernels, heap) => {
    const [sections, target] = [heap.put(window.sections), heap.allocate(targetLength)];
    const capacity = Math.min(sourceLength, Math.max(1, heap.room));
    const part = heap.allocate(capacity);
    let start = 0;
    do {
      const length = Math.min(capacity, sourceLength - start);
      heap.write(part, piecesOf(pages, sourceStart + start, length));
      open(kernels, sections, window);
      kernels.applyVcdiff(target, part, start, length, start + length === sourceLength);
      start += length;
    } while (start < sourceLength);
    return sole(heap.copy(target, targetLength));
  }, invalid);
}
