// Tries the codecs on one window. Each attempt is compressed quickly, so that attempts can be compared by size.

import { discard } from "../core/buffers.ts";
import { concatBytes, KiB } from "../core/bytes.ts";
import { compress } from "./codecs/brotli.ts";
import { encodeCopy, findCopy } from "./codecs/copy.ts";
import { encodePatch } from "./codecs/patch.ts";
import { type Match, matchesOf } from "./codecs/vcdiff.ts";
import type { Xdelta } from "./codecs/xdelta.ts";
import type { Codec } from "./format.ts";
import type { View } from "./pages.ts";
import type { Window } from "./windows.ts";
import { encodeZstd, type Stretch } from "./zstd/encode.ts";

/** A delta of fewer matches has no pattern of small changes for a patch to exploit. */
const MIN_PATCH_MATCHES = 32;
/** In text, shorter matches are mostly common words. */
const MIN_LONG_MATCH_BYTES = 32;
const MIN_COMPRESSIBLE_BYTES = 64;
/** Most of a zstd body is entropy-coded already. Brotli slows reads, so it must shrink the body to this share. */
const MAX_ZSTD_BODY_SHARE = 0.97;
/** A shorter match may be a coincidence. */
const MIN_TELLING_MATCH_BYTES = 64;

export interface Attempt {
  codec: Codec;
  /** The codec's output. */
  plain: Uint8Array;
  /** `plain` after quick Brotli, or the very same array where that gains nothing. */
  body: Uint8Array;
  /** Where in the joined source pages the window ends, if its end is a copy. */
  sourceEnd: number | null;
}

function shrink(plain: Uint8Array): Uint8Array {
  if (plain.length < MIN_COMPRESSIBLE_BYTES) return plain;
  const hopeless = plain.length > 32 * KiB && compress(plain, "glance").length > 0.99 * plain.length;
  const body = hopeless ? plain : compress(plain, "quick");
  return body.length < plain.length ? body : plain;
}

function attempt(codec: Codec, plain: Uint8Array, sourceEnd: number | null): Attempt {
  return { codec, plain, body: shrink(plain), sourceEnd };
}

export function smaller<T extends Attempt>(a: T, b: T | null): T {
  return b && b.body.length < a.body.length ? b : a;
}

export function attemptLiteral(window: Uint8Array): Attempt {
  return attempt("literal", window, null);
}

export function attemptZstd(
  { raw, blocks }: Window,
  pages: readonly Uint8Array[],
  stretches: readonly Stretch[],
): Attempt | null {
  const plain = encodeZstd(raw, blocks, pages, stretches);
  if (!plain) return null;
  const tried = attempt("zstd", plain, null);
  return tried.body.length <= MAX_ZSTD_BODY_SHARE * plain.length ? tried : { ...tried, body: plain };
}

/**
 * The lists of matches to try a patch with. The full list suits code whose addresses have shifted. A list of only the
 * long matches suits text, since Brotli does better on new text that chance matches have not cut up. It also suits a
 * few plain edits, whose patch is shorter than VCDIFF's header.
 */
function patchPlans(matches: Match[], view: View): Match[][] {
  const plans = matches.length >= MIN_PATCH_MATCHES ? [matches] : [];
  if (view !== "raw") return plans;
  const long = matches.filter(({ length }) => length >= MIN_LONG_MATCH_BYTES);
  return plans.length === 0 || long.length < matches.length / 2 ? [...plans, long] : plans;
}

/** The smallest encoding against these pages, or null if they are of no use. */
export function attemptDelta(
  xdelta: Xdelta,
  window: Uint8Array,
  pages: readonly Uint8Array[],
  view: View,
): Attempt | null {
  const copied = findCopy(window, pages);
  if (copied !== null) return attempt("copy", encodeCopy(copied, window.length), copied + window.length);
  const delta = xdelta.encode(window, pages);
  if (!delta) return null;
  const matches = matchesOf(delta);
  const last = matches.at(-1);
  const endsInCopy =
    last && last.length >= MIN_TELLING_MATCH_BYTES && last.target + last.length === window.length;
  const sourceEnd = endsInCopy ? last.source + last.length : null;
  let best = attempt("vcdiff", delta, sourceEnd);
  const plans = patchPlans(matches, view);
  if (plans.length === 0) return best;
  const source = concatBytes(pages);
  for (const plan of plans) {
    const patch = encodePatch(window, source, plan);
    if (patch.length < window.length) best = smaller(best, attempt("patch", patch, sourceEnd));
  }
  discard(source);
  return best;
}
