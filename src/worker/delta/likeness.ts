// How a reference is chosen for a content, and when the content should rather become one.

import { isBlank, landmarksOf, resemblance, type Sketch } from "./sketch.ts";

/** Programs built with one toolchain share about this much, and still deserve a reference each. */
const MIN_RESEMBLANCE = 0.125;
/** Where the names say that two contents are versions of one thing, any sign of it is worth a try. */
const MIN_NAMESAKE_RESEMBLANCE = 0.01;
/** Each try reads the whole of both contents. */
export const MAX_TRIES = 2;
/** How many of the newest references with each trait are considered. */
export const CANDIDATES_PER_TRAIT = 4;
/** A series with fewer deltas than this may well end before a second reference has paid for itself. */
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

/** What contents are looked up by. Two that share a trait may be alike. */
export interface Traits {
  /** The key with its versions masked, which all versions of one key share too. */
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

/** Those worth a try, best first. Equals keep their order, which should be newest first. */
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
  /** What a content whose delta is larger stays whole as. */
  verdict: "poor-ratio" | "new-reference";
}

/**
 * The drift rule: a delta that costs more than its deltaspace has cost on average, reference included,
 * would raise that average, so starting afresh is cheaper in the long run. Only in a long series does a
 * compressed reference count as the little that it takes.
 */
export function deltaLimit(size: number, maxRatio: number, space: Deltaspace): DeltaLimit {
  const isLong = space.dependentSize >= LONG_SERIES * space.size;
  const referenceCost = isLong ? space.storedSize : Math.max(space.size, space.storedSize);
  const averageRatio = (referenceCost + space.dependentStoredSize) / (space.size + space.dependentSize);
  return averageRatio < maxRatio
    ? { bytes: averageRatio * size, verdict: "new-reference" }
    : { bytes: maxRatio * size, verdict: "poor-ratio" };
}
