// One way to encode a window, worked out far enough to be compared with others.

import { discard } from "../core/buffers.ts";
import { concatBytes, KiB } from "../core/bytes.ts";
import { compress } from "./codecs/brotli.ts";
import { encodeCopy, findCopy } from "./codecs/copy.ts";
import { encodePatch } from "./codecs/patch.ts";
import { matchesOf } from "./codecs/vcdiff.ts";
import type { Xdelta } from "./codecs/xdelta.ts";
import type { Codec } from "./format.ts";
import type { Window } from "./windows.ts";
import { encodeZstd, type Stretch } from "./zstd/encode.ts";

/** A delta of fewer matches has no pattern of small changes for a patch to exploit. */
const MIN_PATCH_MATCHES = 32;
const MIN_COMPRESSIBLE_BYTES = 64;
/** A shorter match may be a coincidence. */
const MIN_TELLING_MATCH_BYTES = 64;

export interface Attempt {
  codec: Codec;
  plain: Uint8Array;
  /** Quickly compressed, or `plain` itself where that gains nothing. */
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
  return plain && attempt("zstd", plain, null);
}

/** The smallest encoding against these pages, or null if they are of no use. */
export function attemptDelta(
  xdelta: Xdelta,
  window: Uint8Array,
  pages: readonly Uint8Array[],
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
  const exact = attempt("vcdiff", delta, sourceEnd);
  if (matches.length < MIN_PATCH_MATCHES) return exact;
  const source = concatBytes(pages);
  const patch = encodePatch(window, source, matches);
  discard(source);
  return patch.length < window.length ? smaller(exact, attempt("patch", patch, sourceEnd)) : exact;
}
