import { expect } from "vitest";
import { hasCode } from "../../../src/shared/errors.ts";
import { splitSections } from "../../../src/worker/delta/tokens/format.ts";
import {
  detokenize,
  INITIAL_STATE,
  MAX_STATE_BYTES,
  maxTokenBytes,
  tokenize,
} from "../../../src/worker/delta/tokens/index.ts";

export interface Page {
  raw: Uint8Array;
  entry: Uint8Array;
  tokens: Uint8Array | null;
}

export function same(a: Uint8Array, b: Uint8Array): boolean {
  return Buffer.compare(a, b) === 0;
}

/** Tokenises page by page, and checks on the way that each page comes back and keeps its bounds. */
export function roundTrip(bytes: Uint8Array, pageBytes = 256 * 1024): Page[] {
  const pages: Page[] = [];
  let entry = INITIAL_STATE;
  for (let start = 0; start < bytes.length; start += pageBytes) {
    const raw = bytes.subarray(start, start + pageBytes);
    const { tokens, exit } = tokenize(raw, entry);
    const bounded = exit.length <= MAX_STATE_BYTES && (tokens?.length ?? 0) <= maxTokenBytes(raw.length);
    if (!bounded) expect.fail(`The page at ${start} passes a bound.`);
    if (tokens && !same(detokenize(tokens, raw.length), raw)) expect.fail(`The page at ${start} changed.`);
    pages.push({ raw, entry, tokens });
    entry = exit;
  }
  return pages;
}

/** All that is promised for damaged tokens, since a page's checksum judges the rest. */
export function refusedOrSized(tokens: Uint8Array, pageBytes: number): boolean {
  try {
    return detokenize(tokens, pageBytes).length === pageBytes;
  } catch (error) {
    return hasCode(error, "DataDamaged");
  }
}

export function tokensOf(pages: Page[]): Uint8Array[] {
  return pages.flatMap(({ tokens }) => (tokens ? [tokens] : []));
}

export function sequencesOf(tokenPages: Uint8Array[]): Buffer {
  return Buffer.concat(tokenPages.map((tokens) => splitSections(tokens).sequences));
}

/** Carries out the pages' sequences. If that gives the archive's files, the view missed nothing. */
export function inflated(pages: Page[]): Buffer {
  const sequences = sequencesOf(tokensOf(pages));
  const out: number[] = [];
  let at = 0;
  const next = () => sequences.readUInt8(at++);
  const varint = (): number => {
    const byte = next();
    return byte < 128 ? byte : byte - 128 + 128 * varint();
  };
  while (at < sequences.length) {
    const tag = next();
    for (let run = tag >> 5 === 7 ? 7 + varint() : tag >> 5; run > 0; run--) out.push(next());
    if ((tag & 31) === 31) continue;
    const length = Math.min(258, 3 + (tag & 31) + ((tag & 31) === 30 ? next() : 0));
    const distance = 256 * next() + next() + 1;
    for (let copied = 0; copied < length; copied++) out.push(out[out.length - distance] ?? 0);
  }
  return Buffer.from(out);
}

/** Gives whole numbers below its argument, the same ones for the same seed. */
export type Dice = (sides: number) => number;

export function dice(seed: number): Dice {
  let state = seed;
  return (sides) => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    return ((mixed ^ (mixed >>> 16)) >>> 0) % sides;
  };
}

/** Lines like a database dump's, which deflate to about a quarter. */
export function rows(count: number, seed: number): string[] {
  const roll = dice(seed);
  const word = () => Array.from({ length: 3 + roll(6) }, () => "etaoinshrdlu"[roll(12)]).join("");
  const words = Array.from({ length: 300 }, word);
  return Array.from(
    { length: count },
    (_, id) => `INSERT INTO t VALUES (${id}, '${words[roll(300)]} ${words[roll(300)]}', ${roll(9999)});\n`,
  );
}
