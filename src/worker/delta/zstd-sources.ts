// Chooses the stretches of the reference that a window of zstd is predicted from, as sources.ts does for other
// windows. Anchors in the outlines of its blocks vote for the reference's blocks, and anchors in its other bytes for
// raw bytes. `chooseSpans` turns the votes into spans, and `fitStretches` cuts those to whole blocks that fit.

import { discard } from "../core/buffers.ts";
import { KiB } from "../core/bytes.ts";
import { DENSEST_SPACING_BITS } from "./fingerprints.ts";
import { MAX_SOURCE_BYTES } from "./format.ts";
import { PAGE_BYTES, pageCount } from "./pages.ts";
import type { ReferenceIndex } from "./reference-index.ts";
import { Votes } from "./votes.ts";
import type { Window } from "./windows.ts";
import { type Block, BlockStream, MAX_BLOCK_BYTES } from "./zstd/blocks.ts";
import type { Stretch } from "./zstd/encode.ts";
import { SOURCE_LIMITS } from "./zstd/format.ts";
import { blockOutlines } from "./zstd/outline.ts";
import { TokenBudget } from "./zstd/token-budget.ts";

/** Votes that lie this close belong to one span, with what lies between them. It is more than most blocks. */
const MAX_HOLE_BYTES = 80 * KiB;
/** A span costs every reader time. So its votes must stand for this many bytes, and for this share of it. */
const MIN_GAIN_BYTES = KiB;
const MIN_GAIN_SHARE = 1 / 16;
const MAX_SPANS = 8;
/** A window's counterpart is seldom much longer than the window. */
const MAX_SPAN_BYTES = 1.25 * PAGE_BYTES;
/** Where anchors are sparse, a block at a span's end may have got no vote by chance. */
const ANCHORS_PER_MARGIN = 4;
/** The index rounds offsets down by up to this much, which would put a block's start into the block before. */
const ROUNDING_BYTES = 15;

/** The time per block, match and literal on a slow core, and what a download may spend of a request's 300 s. */
const NANOSECONDS = { block: 8000, match: 40, literal: 4, download: 200e9 };

/** A part of the reference. It takes in every block that it touches. */
export interface Span {
  start: number;
  end: number;
}

/** An anchor's offset in the window (inside a block, the block's start), and its positions in the reference. */
interface PlacedAnchor {
  offset: number;
  positions: number[];
}

function anchorsWithPlaces(votes: Votes): PlacedAnchor[] {
  const anchors: PlacedAnchor[] = [];
  for (const vote of votes.all) {
    const offset = votes.windowOffset(vote);
    const position = votes.page(vote) * PAGE_BYTES + votes.pageOffset(vote) + ROUNDING_BYTES;
    const last = anchors.at(-1);
    if (last?.offset === offset) last.positions.push(position);
    else anchors.push({ offset, positions: [position] });
  }
  return anchors;
}

function windowVotes(index: ReferenceIndex, { raw, blocks }: Window): PlacedAnchor[] {
  const outlines = blockOutlines(raw, blocks);
  const inBlocks = outlines.flatMap((outline, at) => {
    const anchors = anchorsWithPlaces(new Votes(index, outline, "tokens"));
    return anchors.map(({ positions }) => ({ offset: blocks[at]?.offset ?? 0, positions }));
  });
  discard(...outlines);
  const outside = [0, ...blocks.map(({ offset, length }) => offset + length)].flatMap((start, at) => {
    const bytes = raw.subarray(start, blocks[at]?.offset);
    const anchors = bytes.length === 0 ? [] : anchorsWithPlaces(new Votes(index, bytes, "raw"));
    return anchors.map(({ offset, positions }) => ({ offset: start + offset, positions }));
  });
  return [...inBlocks, ...outside];
}

function isFor({ start, end }: Span, { positions }: PlacedAnchor): boolean {
  return positions.some((position) => position >= start && position < end);
}

/**
 * The span without holes and of at most `maxBytes` that has the most votes. Among equals, the nearest to `near`
 * keeps reads sequential.
 */
function mostVotedSpan(
  allVotes: readonly PlacedAnchor[],
  maxBytes: number,
  maxHole: number,
  near: number,
): Span {
  const positions = Float64Array.from(allVotes.flatMap((vote) => vote.positions)).sort();
  let best = { start: 0, end: 0, votes: 0 };
  let first = 0;
  for (const [last, position] of positions.entries()) {
    if (position - (positions[last - 1] ?? position) > maxHole) first = last;
    while (position - (positions[first] ?? 0) > maxBytes) first++;
    const [start = 0, votes] = [positions[first], last - first + 1];
    const isNearer = Math.abs(start - near) < Math.abs(best.start - near);
    if (votes > best.votes || (votes === best.votes && isNearer)) best = { start, end: position + 1, votes };
  }
  return best;
}

/** Most useful first. `previous` is the first span of the window before, if that was predicted. */
export function chooseSpans(index: ReferenceIndex, window: Window, previous: Span | null): Span[] {
  const near = previous ? (previous.start + previous.end + window.raw.length) / 2 : 0;
  const spacing = 2 ** index.spacingBits;
  const margin = ANCHORS_PER_MARGIN * (spacing - 2 ** DENSEST_SPACING_BITS);
  const spans: Span[] = [];
  const votedOffsets: number[] = [];
  let open = windowVotes(index, window);
  for (let round = 0; round < MAX_SPANS && open.length > 0; round++) {
    const span = mostVotedSpan(open, MAX_SPAN_BYTES, MAX_HOLE_BYTES + 2 * margin, near);
    const won = open.filter((vote) => isFor(span, vote));
    open = open.filter((vote) => !isFor(span, vote));
    const cost = Math.max(MIN_GAIN_BYTES, MIN_GAIN_SHARE * (span.end - span.start));
    if (round > 0 && won.length * spacing < cost) continue;
    spans.push(span);
    votedOffsets.push(...won.map(({ offset }) => offset));
  }
  const [main] = spans;
  const widened = ({ start, end }: Span): Span => ({
    start: Math.max(0, Math.floor(start) - margin),
    end: Math.min(index.referenceSize, Math.floor(end) + margin),
  });
  // Sparse anchors can miss a whole window, which then most likely follows on.
  const follows = previous && margin > 0 && near < index.referenceSize;
  if (!main) return follows ? [widened({ start: near, end: near + window.raw.length })] : [];
  // What got no votes at the window's ends is most likely found next to the rest.
  const last = Math.max(...votedOffsets);
  main.start -= Math.min(...votedOffsets);
  main.end += window.raw.length - last - (window.blocks.find(({ offset }) => offset === last)?.length ?? 0);
  return spans.map(widened);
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
 * Cuts the spans down to what fits `SOURCE_LIMITS`. `pages` holds their `pagesToSearch`. Returns the stretches, and
 * the numbers of the pages that they lie in. The stretches' offsets count in those pages, joined.
 */
export function fitStretches(
  index: ReferenceIndex,
  pages: ReadonlyMap<number, Uint8Array>,
  spans: readonly Span[],
): { stretches: Stretch[]; numbers: number[] } {
  const budget = new TokenBudget(SOURCE_LIMITS);
  const fitted = spans.flatMap((span): Stretch[] => {
    const found = blocksIn(index, pages, span);
    const start = Math.min(span.start, found[0]?.offset ?? span.start);
    budget.moveTo(start);
    const unfit = found.findIndex((block) => !budget.take(block));
    const blocks = unfit < 0 ? found : found.slice(0, unfit);
    const last = blocks.at(-1);
    const blocksEnd = last ? last.offset + last.length : start;
    const wanted = Math.min(span.end, ((pagesToSearch(index, span).at(-1) ?? 0) + 1) * PAGE_BYTES);
    const end = unfit < 0 && wanted > blocksEnd && budget.takeBytes(wanted) ? wanted : blocksEnd;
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

/** Whether a download would end in time if all of the content were as slow to decode as this window. */
export function isQuickEnough(window: Window, stretches: readonly Stretch[], contentSize: number): boolean {
  const cost = [window, ...stretches]
    .flatMap(({ blocks }) => blocks)
    .reduce(
      (total, { matches, literals }) =>
        total + NANOSECONDS.block + NANOSECONDS.match * matches + NANOSECONDS.literal * literals,
      0,
    );
  return (cost / window.raw.length) * contentSize <= NANOSECONDS.download;
}
