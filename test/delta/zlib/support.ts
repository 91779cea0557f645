// Bare and chunked zlib streams for the tests of the zlib view.

import { deflateSync } from "node:zlib";
import { expect } from "vitest";
import { INITIAL_STATE, MAX_STATE_BYTES, maxTokenBytes } from "../../../src/worker/delta/tokens/index.ts";
import { detokenizeZlib, tokenizeZlib } from "../../../src/worker/delta/zlib/index.ts";
import { noise } from "../../support/data.ts";
import { type Archive, oddArchive } from "../tokens/archives.ts";
import { expand, oddDeflate, randomItems } from "../tokens/odd-deflate.ts";
import { type Dice, type Page, same } from "../tokens/support.ts";

/** Tokenises page by page, and checks on the way that each page comes back and keeps its bounds. */
export function zlibRoundTrip(bytes: Uint8Array, pageBytes = 256 * 1024): Page[] {
  const pages: Page[] = [];
  for (let [start, entry] = [0, INITIAL_STATE]; start < bytes.length; start += pageBytes) {
    const raw = bytes.subarray(start, start + pageBytes);
    const { tokens, exit } = tokenizeZlib(raw, entry);
    const bounded = exit.length <= MAX_STATE_BYTES + 7 && (tokens?.length ?? 0) <= maxTokenBytes(raw.length);
    if (!bounded) expect.fail(`The page at ${start} passes a bound.`);
    if (tokens && !same(detokenizeZlib(tokens, raw.length), raw))
      expect.fail(`The page at ${start} changed.`);
    pages.push({ raw, entry, tokens });
    entry = exit;
  }
  return pages;
}

/** As pg_dump writes a table's data. */
export function chunked(stream: Uint8Array, nextLength: () => number): Buffer {
  const pieces: Uint8Array[] = [];
  const header = (length: number) => Buffer.of(0, length, length >> 8, length >> 16, 0);
  for (let at = 0; at < stream.length; ) {
    const chunk = stream.subarray(at, at + nextLength());
    pieces.push(header(chunk.length), chunk);
    at += chunk.length;
  }
  return Buffer.concat([Buffer.of(1), header(3), ...pieces, header(0)]);
}

export function customDump(tables: (string | Buffer)[], chunkBytes = 4096): Buffer {
  return Buffer.concat([
    Buffer.from("PGDMP"),
    ...tables.map((table) => chunked(deflateSync(table), () => chunkBytes)),
  ]);
}

/** Bare streams, chunked ones and archives, from an encoder that does whatever deflate allows. */
export function oddStreams(roll: Dice, maxItems: number): Archive {
  const contents: Buffer[] = [];
  const part = (): Buffer => {
    const kind = roll(4);
    if (kind === 0) {
      const { bytes, content } = oddArchive(roll, maxItems);
      contents.push(content);
      return bytes;
    }
    const items = randomItems(roll, roll(maxItems));
    // An empty stored block comes first, since the view passes over a stream that starts in other odd ways.
    const start = Buffer.from("789c000000ffff", "hex");
    const stream = Buffer.concat([start, oddDeflate(items, roll, roll(2) === 0), noise(4, "check")]);
    contents.push(expand(items));
    return kind === 1 ? stream : chunked(stream, () => 2 + roll(2 ** roll(10)));
  };
  const bytes = Buffer.concat(Array.from({ length: 1 + roll(4) }, part));
  return { bytes, content: Buffer.concat(contents) };
}
