// Chooses the pages of the reference that a window copies from. Each of the window's anchors votes for the pages that
// have its fingerprint, and pages are taken in the order of their votes.

import { KiB } from "../core/bytes.ts";
import { MAX_SOURCE_BYTES } from "./format.ts";
import { pageCount, type View } from "./pages.ts";
import type { ReferenceIndex } from "./reference-index.ts";
import { type Vote, Votes } from "./votes.ts";

/** Each page costs every reader a fetch, so its votes must stand for at least this many bytes. */
const MIN_GAIN_BYTES = KiB;

const SPARSE_COVERAGE = 0.5;
const MIN_TRUSTED_VOTES = 4;

export interface Sources {
  /** Most useful first. */
  pages: number[];
  /** The share of the window's anchors that they hold. */
  coverage: number;
}

/** The page that most votes name. Among equals, the nearest to `near` keeps reads sequential. */
function mostVotedPage(votes: Votes, open: readonly Vote[], near: number): { page: number; count: number } {
  const counts = new Map<number, number>();
  for (const vote of open) counts.set(votes.page(vote), (counts.get(votes.page(vote)) ?? 0) + 1);
  let best = { page: -1, count: 0 };
  for (const [page, count] of counts) {
    const nearer = Math.abs(page - near) < Math.abs(best.page - near);
    if (count > best.count || (count === best.count && nearer)) best = { page, count };
  }
  return best;
}

/** The pages before and after the chosen ones, or -1: a window's ends may reach into them without an anchor there. */
function edgePages(
  index: ReferenceIndex,
  view: View,
  votes: Votes,
  pages: number[],
  length: number,
): number[] {
  const placed = votes.all.filter((vote) => pages.includes(votes.page(vote)));
  const first = placed[0];
  const lastAnchor = votes.windowOffset(placed.at(-1) ?? 0);
  const last = placed.find((vote) => votes.windowOffset(vote) === lastAnchor);
  if (first === undefined || last === undefined) return [];
  const windowStart = (vote: Vote): number => votes.pageOffset(vote) - votes.windowOffset(vote);
  const slack = 64;
  return [
    windowStart(first) < -slack ? votes.page(first) - 1 : -1,
    windowStart(last) + length > index.pageBytes(votes.page(last), view) + slack ? votes.page(last) + 1 : -1,
  ];
}

/** `near` is the page that the window would come from if nothing had moved since the last one. */
export function chooseSources(index: ReferenceIndex, window: Uint8Array, view: View, near: number): Sources {
  const votes = new Votes(index, window, view);
  const pages: number[] = [];
  let room = MAX_SOURCE_BYTES;
  const take = (page: number): boolean => {
    const exists = page >= 0 && page < pageCount(index.referenceSize);
    if (!exists || pages.includes(page) || index.pageBytes(page, view) > room) return false;
    room -= index.pageBytes(page, view);
    pages.push(page);
    return true;
  };

  let open = votes.all;
  let covered = 0;
  for (;;) {
    const { page, count } = mostVotedPage(votes, open, pages[0] ?? near);
    const pays = pages.length === 0 || count * 2 ** index.spacingBits >= MIN_GAIN_BYTES;
    if (!pays || !take(page)) break;
    open = votes.withoutAnchorsIn(page, open);
    covered += count;
  }
  for (const page of edgePages(index, view, votes, pages, window.length)) take(page);
  const coverage = votes.anchors === 0 ? 0 : covered / votes.anchors;
  // Very regular bytes have no anchors, and densely edited tokens have few that match. Then neighbours are guessed.
  if (votes.anchors < 4 ? pages.length === 0 : view !== "raw" && coverage < SPARSE_COVERAGE) {
    const middle = covered >= MIN_TRUSTED_VOTES ? (pages[0] ?? near) : near;
    for (const page of [middle, middle + 1, middle - 1]) take(page);
  }
  return { pages, coverage };
}
