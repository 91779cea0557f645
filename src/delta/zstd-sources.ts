// Which stretches of the reference a window of zstd is predicted from. The anchors of its blocks' outlines vote for
// the reference's blocks, and those of its other bytes for the reference's bytes.

import { discard } from "../core/buffers.ts";
import { KiB } from "../core/bytes.ts";
import { MAX_SOURCE_BYTES } from "./format.ts";
import { PAGE_BYTES, pageCount } from "./pages.ts";
import type { ReferenceIndex } from "./reference-index.ts";
import { type Vote, votesOf } from "./sources.ts";
import type { Window } from "./windows.ts";
import { type Block, BlockStream, MAX_BLOCK_BYTES } from "./zstd/blocks.ts";
import type { Stretch } from "./zstd/encode.ts";
import { SOURCE_LIMITS } from "./zstd/format.ts";
import { blockOutlines } from "./zstd/outline.ts";
import { Room } from "./zstd/room.ts";

/** Votes are counted for cells of the reference, which are about as long as a block. */
const CELL_BYTES = 16 * KiB;
const MAX_CELLS = 64;
/** A stretch costs every reader a fetch and its blocks' tokens, so its votes must stand for this many bytes. */
const MIN_GAIN_BYTES = KiB;
/** Cells that lie this close are joined, with what lies between them. */
const MAX_HOLE_BYTES = 80 * KiB;
const MAX_STRETCHES = 8;
/** With an anchor in every so many bytes, the blocks that got no vote by chance are few. */
const ANCHORS_PER_MARGIN = 4;

/** A part of the reference. It takes in every block that it touches. */
export interface Span {
  start: number;
  end: number;
}

interface Cell extends Span {
  votes: number;
  /** The first and last place in the window that voted for it. */
  first: number;
  last: number;
}

/** Each vote's offset is that of its block, or of its anchor if that lies outside the blocks. */
function votesFor(index: ReferenceIndex, { raw, blocks }: Window): Vote[] {
  const outlines = blockOutlines(raw, blocks);
  const inBlocks = outlines.flatMap((outline, at) =>
    votesOf(index, outline, "tokens").map(({ places }) => ({ places, offset: blocks[at]?.offset ?? 0 })),
  );
  discard(...outlines);
  const outside = [0, ...blocks.map(({ offset, length }) => offset + length)].flatMap((start, at) => {
    const bytes = raw.subarray(start, blocks[at]?.offset);
    const votes = bytes.length === 0 ? [] : votesOf(index, bytes, "raw");
    return votes.map(({ places, offset }) => ({ places, offset: start + offset }));
  });
  return [...inBlocks, ...outside].filter(({ places }) => places.length > 0);
}

/** Greedily: each cell has the most votes that no cell before it could have had. */
function electCells(votes: readonly Vote[], near: number): Cell[] {
  const elected: Cell[] = [];
  let open = votes.map(({ offset, places }) => ({
    offset,
    positions: places.map((place) => place.page * PAGE_BYTES + place.offset),
  }));
  while (open.length > 0 && elected.length < MAX_CELLS) {
    const cells = new Map<number, Cell>();
    for (const { offset, positions } of open) {
      for (const position of positions) {
        const key = Math.floor(position / CELL_BYTES);
        const own = { start: position, end: position + 1, votes: 1, first: offset, last: offset };
        cells.set(key, join(own, cells.get(key)));
      }
    }
    const distance = ({ start }: Cell): number => Math.abs(start - (elected[0]?.start ?? near));
    const best = [...cells.values()].reduce((a, b) =>
      (b.votes - a.votes || distance(a) - distance(b)) > 0 ? b : a,
    );
    elected.push(best);
    open = open.filter(({ positions }) => !positions.some((at) => at >= best.start && at < best.end));
  }
  return elected;
}

function join(a: Cell, b: Cell | undefined): Cell {
  if (!b) return a;
  return {
    start: Math.min(a.start, b.start),
    end: Math.max(a.end, b.end),
    votes: a.votes + b.votes,
    first: Math.min(a.first, b.first),
    last: Math.max(a.last, b.last),
  };
}

/** Most useful first. `near` is the page that the window would come from if nothing had moved. */
export function chooseSpans(index: ReferenceIndex, window: Window, near: number): Span[] {
  const spacing = 2 ** index.spacingBits;
  const margin = ANCHORS_PER_MARGIN * spacing;
  const spans: Cell[] = [];
  for (const cell of electCells(votesFor(index, window), near * PAGE_BYTES).sort(
    (a, b) => a.start - b.start,
  )) {
    const last = spans.at(-1);
    spans.push(last && cell.start - last.end <= MAX_HOLE_BYTES + 2 * margin ? join(cell, spans.pop()) : cell);
  }
  const [main, ...others] = spans.sort((a, b) => b.votes - a.votes);
  if (!main) return [];
  const worthwhile = others
    .filter(({ votes }) => votes * spacing >= MIN_GAIN_BYTES)
    .slice(0, MAX_STRETCHES - 1);
  // What got no votes at the window's ends is most likely found next to the rest.
  const voters = worthwhile.reduce(join, main);
  const lastBlock = window.blocks.at(-1);
  const lastPlace = window.raw.length - (lastBlock?.length ?? 0);
  main.start -= voters.first;
  main.end += Math.max(0, lastPlace - voters.last);
  return [main, ...worthwhile].map(({ start, end }) => ({
    start: Math.max(0, start - margin),
    end: Math.min(index.referenceSize, end + margin),
  }));
}

function pagesBetween(start: number, end: number): number[] {
  const first = Math.floor(start / PAGE_BYTES);
  return Array.from({ length: pageCount(end) - first }, (_, at) => first + at);
}

/** The pages in which a span's blocks are to be looked for. */
export function pagesToSearch(index: ReferenceIndex, { start, end }: Span): number[] {
  const from = Math.min(start, index.blockEntryFor(start, end)?.offset ?? start);
  const pages = pagesBetween(from, Math.min(index.referenceSize, end + MAX_BLOCK_BYTES));
  return pages.slice(0, MAX_SOURCE_BYTES / PAGE_BYTES);
}

function blocksIn(index: ReferenceIndex, pages: ReadonlyMap<number, Uint8Array>, span: Span): Block[] {
  const entry = index.blockEntryFor(span.start, span.end);
  if (!entry) return [];
  const stream = new BlockStream(entry.offset, entry.state);
  return pagesToSearch(index, span)
    .flatMap((number) => {
      const page = pages.get(number)?.subarray(Math.max(0, entry.offset - number * PAGE_BYTES));
      const { offset, blocks } = stream.add(page ?? new Uint8Array());
      return blocks.map((block) => ({ ...block, offset: offset + block.offset }));
    })
    .filter(({ offset, length }) => offset < span.end && offset + length > span.start);
}

/**
 * As much of the spans as a window's source has room for, given their `pagesToSearch`. Also the pages that those
 * stretches lie in, which the stretches' offsets count in once they are joined.
 */
export function fitStretches(
  index: ReferenceIndex,
  pages: ReadonlyMap<number, Uint8Array>,
  spans: readonly Span[],
): { stretches: Stretch[]; numbers: number[] } {
  const room = new Room(SOURCE_LIMITS);
  const fitted = spans.flatMap((span): Stretch[] => {
    const found = blocksIn(index, pages, span);
    const start = Math.min(span.start, found[0]?.offset ?? span.start);
    room.moveTo(start);
    const unfit = found.findIndex((block) => !room.take(block));
    const blocks = unfit < 0 ? found : found.slice(0, unfit);
    const last = blocks.at(-1);
    const blocksEnd = last ? last.offset + last.length : start;
    const wanted = Math.min(span.end, ((pagesToSearch(index, span).at(-1) ?? 0) + 1) * PAGE_BYTES);
    const end = unfit < 0 && wanted > blocksEnd && room.takeBytes(wanted) ? wanted : blocksEnd;
    return end > start ? [{ start, end, blocks }] : [];
  });
  const numbers = [...new Set(fitted.flatMap(({ start, end }) => pagesBetween(start, end)))].sort(
    (a, b) => a - b,
  );
  const stretches = fitted.map(({ start, end, blocks }) => {
    const page = Math.floor(start / PAGE_BYTES);
    const moved = (page - numbers.indexOf(page)) * PAGE_BYTES;
    const joined = blocks.map((block) => ({ ...block, offset: block.offset - moved }));
    return { start: start - moved, end: end - moved, blocks: joined };
  });
  return { stretches, numbers };
}
