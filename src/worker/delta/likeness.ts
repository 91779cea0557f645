// The rules for choosing a content's reference, and for when the content should become a reference itself.

import { isBlank, landmarksOf, resemblance, type Sketch } from "./sketch.ts";

/** Unrelated programs from one toolchain share about this much, and are better off with a reference each. */
const MIN_RESEMBLANCE = 0.125;
/** If the keys differ only in their versions, the slightest resemblance is worth a try. */
const MIN_NAMESAKE_RESEMBLANCE = 0.01;
/** Each try reads the whole of both contents. */
export const MAX_TRIES = 2;
/** How many of the newest references with each trait are considered. */
export const CANDIDATES_PER_TRAIT = 4;
/**
 * A deltaspace is long once its dependents add up to this many times the reference's size. A shorter series may well
 * end before a second reference has paid for itself.
 */
const LONG_SERIES = 20;

/** Numbers with their dots and dashes, hashes and UUIDs become one mark: `v1.2/app.zip` is `v#/app.zip`. */
export function maskVersions(key: string): string {
  return key
    .replace(/[0-9a-z]+/gi, (word) =>
      word.length >= 4 && /^[0-9a-f]+$/i.test(word) && /\d/.test(word) ? "0" : word,
    )
    .replace(/\d+/g, "#")
    .replace(/[._+-](?=#)/g, "")
    .replace(/#+/g, "#");
}

/** The values by which candidate references are looked up. Two contents that share one may be similar. */
export interface Traits {
  /** The key after `maskVersions`. */
  name: string;
  folder: string;
  landmarks: string[];
}

export function traitsOf(key: string, sketch: Sketch): Traits {
  return {
    name: `name ${maskVersions(key)}`,
    folder: `folder ${key.slice(0, key.lastIndexOf("/") + 1)}`,
    landmarks: landmarksOf(sketch).map((print) => `landmark ${print}`),
  };
}

export interface Candidate {
  sketch: Sketch;
  /** It, or one of its dependents, has the content's `name` trait. */
  isNamesake: boolean;
}

/** The candidates worth a try, best first. Ties keep their order, so pass the newest first. */
export function rankCandidates<T extends Candidate>(sketch: Sketch, candidates: readonly T[]): T[] {
  return candidates
    .map((candidate) => ({ candidate, ...resemblance(sketch, candidate.sketch) }))
    .filter(({ candidate, raw, tokens }) => {
      if (isBlank(sketch) && isBlank(candidate.sketch)) return true;
      return Math.max(raw, tokens) >= (candidate.isNamesake ? MIN_NAMESAKE_RESEMBLANCE : MIN_RESEMBLANCE);
    })
    .sort((a, b) => b.raw + b.tokens - a.raw - a.tokens)
    .map(({ candidate }) => candidate);
}

/** A reference and its dependents. */
export interface Deltaspace {
  size: number;
  storedSize: number;
  dependentSize: number;
  dependentStoredSize: number;
}

export interface DeltaLimit {
  bytes: number;
  /** Why the content stays whole if its delta is larger than `bytes`. */
  verdict: "poor-ratio" | "new-reference";
}

/**
 * The largest delta worth keeping. Versions drift away from their reference, so deltas grow. Once a delta's ratio is
 * worse than the average of its deltaspace, reference included, a new reference is cheaper in the long run. A
 * compressed reference counts at its stored size only in a long series, and else at its full size.
 */
export function deltaLimit(size: number, maxRatio: number, space: Deltaspace): DeltaLimit {
  const isLong = space.dependentSize >= LONG_SERIES * space.size;
  const referenceCost = isLong ? space.storedSize : Math.max(space.size, space.storedSize);
  const averageRatio = (referenceCost + space.dependentStoredSize) / (space.size + space.dependentSize);
  return averageRatio < maxRatio
    ? { bytes: averageRatio * size, verdict: "new-reference" }
    : { bytes: maxRatio * size, verdict: "poor-ratio" };
}
