// Decides whether a content is worth compressing, and compresses it one blob at a time. The packer stores the blobs.

import { free } from "../../core/buffers.ts";
import { KiB, MiB } from "../../core/bytes.ts";
import { Pacer } from "../../core/pacer.ts";
import { DIGEST_STRETCH_BYTES } from "../../delta/digest.ts";
import { type ByteSource, PAGE_BYTES, pageCount, readPages } from "../../delta/pages.ts";
import { MAX_SEGMENT_WINDOWS } from "../../delta/slice-sizes.ts";
import { encodeFrameLengths, MAX_COMPRESSED_CONTENT_BYTES } from "./frames.ts";
import { compressPage } from "./zstd.ts";

/** At R2's prices, saving this much storage for a year pays for the extra write. */
const MIN_SAVING_BYTES = 32 * KiB;
/** Less is not worth the CPU time of every download. It leaves jars and zips as they are. */
const MIN_SAVING_SHARE = 1 / 8;
const SAMPLED_PAGES = 16;
/** R2 must be told a length, so a blob is gathered in memory. */
const FULL_BLOB_BYTES = 4 * MiB;
/** zstd's tables, plus one frame of output. */
const COMPRESSOR_MEMORY = 4.5 * MiB;
/** Only this much of a content is compressed thoroughly, since that runs at about 5 MB/s and holds up the lane. */
const THOROUGH_BYTES = 64 * MiB;
/** A page is compressed thoroughly only if quick compression left a share in this range. Others gain too little. */
const THOROUGH_SHARE = { min: 0.1, max: 0.9 };
/**
 * In logs and tables, short matches between ids, times and hashes cost more than they save. So a page is also tried
 * with this minimum match length, which is used if it saves at least `minGain`.
 */
const LONG_MATCHES = { minMatch: 5, minGain: 0.01 };

/** Quickly compresses a few evenly spread pages of a content that is being read anyway. */
export class CompressionSample {
  readonly #size: number;
  readonly #stride: number;
  #pages = 0;
  #taken = 0;
  #saved = 0;

  constructor(size: number) {
    this.#size = size;
    this.#stride = Math.ceil(pageCount(Math.min(size, DIGEST_STRETCH_BYTES)) / SAMPLED_PAGES);
  }

  /** Takes the pages in order. */
  add(page: Uint8Array): void {
    if (this.#pages++ % this.#stride !== Math.floor(this.#stride / 2)) return;
    const frame = compressPage(page, "glance");
    this.#taken += page.length;
    this.#saved += page.length - frame.length;
    free(frame);
  }

  get pays(): boolean {
    const share = this.#saved / this.#taken;
    const isWorthIt = share >= MIN_SAVING_SHARE && share * this.#size >= MIN_SAVING_BYTES;
    return isWorthIt && this.#size <= MAX_COMPRESSED_CONTENT_BYTES;
  }
}

export interface CompressedPayload {
  /** Joined, these are the payload. */
  chunks: Uint8Array[];
  length: number;
  covers: number;
  frames: string;
}

/** What `compressFrom` holds for a content of this size. */
export function compressionMemory(size: number): number {
  return Math.min(size, FULL_BLOB_BYTES + PAGE_BYTES) + Math.min(32 * size, COMPRESSOR_MEMORY);
}

/** Returns the shorter of the two, and frees the other. */
function smaller(a: Uint8Array, b: Uint8Array): Uint8Array {
  const [kept, dropped] = b.length < a.length ? [b, a] : [a, b];
  free(dropped);
  return kept;
}

async function frameOf(page: Uint8Array, offset: number, pacer: Pacer): Promise<Uint8Array> {
  await pacer.before("quickCompression", page.length);
  const quick = compressPage(page, "quick");
  const share = quick.length / page.length;
  if (offset >= THOROUGH_BYTES || share < THOROUGH_SHARE.min || share > THOROUGH_SHARE.max) return quick;
  await pacer.before("quickCompression", page.length);
  const trial = compressPage(page, "quick", LONG_MATCHES.minMatch);
  const wantsLongMatches = trial.length < (1 - LONG_MATCHES.minGain) * quick.length;
  await pacer.before("thoroughZstd", page.length);
  const thorough = compressPage(page, "thorough", wantsLongMatches ? LONG_MATCHES.minMatch : 0);
  return smaller(smaller(quick, trial), thorough);
}

/** Compresses pages from `offset` on until they fill one blob. `onPage` is called with each original page. */
export async function compressFrom(
  content: ByteSource,
  offset: number,
  onPage: (page: Uint8Array) => void,
): Promise<CompressedPayload> {
  const pacer = new Pacer();
  const chunks: Uint8Array[] = [];
  let [length, covers] = [0, 0];
  for await (const page of readPages(content, offset / PAGE_BYTES, MAX_SEGMENT_WINDOWS)) {
    const frame = await frameOf(page, offset + covers, pacer);
    onPage(page);
    chunks.push(frame);
    length += frame.length;
    covers += page.length;
    free(page);
    if (length >= FULL_BLOB_BYTES) break;
  }
  return { chunks, length, covers, frames: encodeFrameLengths(chunks.map((frame) => frame.length)) };
}
