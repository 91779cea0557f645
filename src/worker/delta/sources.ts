// Chooses the pages of the reference that a window copies from. Each of the window's anchors votes for the pages that
// have its fingerprint, and pages are taken in the order of their votes.

import { KiB } from "../core/bytes.ts";
import { anchorsOf } from "./fingerprints.ts";
import { MAX_SOURCE_BYTES } from "./format.ts";
import { pageCount, type View } from "./pages.ts";
import { MAX_PLACES_PER_PRINT, type Place, type ReferenceIndex } from "./reference-index.ts";

/** Each page costs every reader a fetch, so its votes must stand for at least this many bytes. */
const MIN_GAIN_BYTES = KiB;

const SPARSE_COVERAGE = 0.5;
const MIN_TRUSTED_VOTES = 4;

interface Vote {
  offset: number;
  places: Place[];
}

export interface Sources {
  /** Most useful first. */
  pages: number[];
  /** The share of the window's anchors that they hold. */
  coverage: number;
}

export function votesOf(index: ReferenceIndex, window: Uint8Array, view: View): Vote[] {
  const { prints, offsets } = anchorsOf(window, index.spacingBits);
  const seen = new Set<number>();
  const votes: Vote[] = [];
  prints.forEach((print, at) => {
    if (!seen.has(print)) votes.push({ offset: offsets[at] ?? 0, places: index.find(print, view) });
    seen.add(print);
  });
  // The index keeps only the first few places of a fingerprint, so votes for bytes that recur often are misleading.
  const telling = votes.filter(({ places }) => places.length < MAX_PLACES_PER_PRINT);
  return telling.length > votes.length / 2 ? telling : votes;
}

/** The page that most votes name. Among equals, the nearest to `near` keeps reads sequential. */
function mostVotedPage(votes: readonly Vote[], near: number): { page: number; count: number } {
  const counts = new Map<number, number>();
  for (const { places } of votes)
    for (const { page } of places) counts.set(page, (counts.get(page) ?? 0) + 1);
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
  votes: Vote[],
  pages: number[],
  length: number,
): number[] {
  const placed = votes.flatMap(({ offset, places }) => {
    const place = places.find(({ page }) => pages.includes(page));
    return place ? [{ page: place.page, windowStart: place.offset - offset }] : [];
  });
  const [first, last] = [placed[0], placed.at(-1)];
  if (!first || !last) return [];
  const slack = 64;
  return [
    first.windowStart < -slack ? first.page - 1 : -1,
    last.windowStart + length > index.pageBytes(last.page, view) + slack ? last.page + 1 : -1,
  ];
}

/** `near` is the page that the window would come from if nothing had moved since the last one. */
export function chooseSources(index: ReferenceIndex, window: Uint8Array, view: View, near: number): Sources {
  const votes = votesOf(index, window, view);
  const pages: number[] = [];
  let room = MAX_SOURCE_BYTES;
  const take = (page: number): boolean => {
    const exists = page >= 0 && page < pageCount(index.referenceSize);
    if (!exists || pages.includes(page) || index.pageBytes(page, view) > room) return false;
    room -= index.pageBytes(page, view);
    pages.push(page);
    return true;
  };

  let open = votes.filter(({ places }) => places.length > 0);
  let covered = 0;
  for (;;) {
    const { page, count } = mostVotedPage(open, pages[0] ?? near);
    const pays = pages.length === 0 || count * 2 ** index.spacingBits >= MIN_GAIN_BYTES;
    if (!pays || !take(page)) break;
    open = open.filter(({ places }) => !places.some((place) => place.page === page));
    covered += count;
  }
  for (const page of edgePages(index, view, votes, pages, window.length)) take(page);
  const coverage = votes.length === 0 ? 0 : covered / votes.length;
  // Very regular bytes have no anchors, and densely edited tokens have few that match. Then neighbours are guessed.
  if (votes.length < 4 ? pages.length === 0 : view !== "raw" && coverage < SPARSE_COVERAGE) {
    const middle = covered >= MIN_TRUSTED_VOTES ? (pages[0] ?? near) : near;
    for (const page of [middle, middle + 1, middle - 1]) take(page);
  }
  return { pages, coverage };
}
