// The contents behind the golden packs. Only what a compressor made is kept as a file.

import { readFileSync } from "node:fs";
import { PAGE_BYTES } from "../../src/worker/delta/pages.ts";
import { edited, noise } from "../support/data.ts";
import { dump, program } from "./samples.ts";

export function fixture(name: string) {
  return readFileSync(new URL(`fixtures/${name}`, import.meta.url));
}

const PLAIN = noise(3 * PAGE_BYTES, "golden");
/** Puts a page boundary inside the stream that follows, so that it is entered in the middle. */
const PADDING = noise(PAGE_BYTES - 5000, "padding");

export const GOLDEN = {
  "raw.pack": () => ({
    reference: Buffer.concat([program(PAGE_BYTES, 0), PLAIN]),
    content: Buffer.concat([
      program(PAGE_BYTES, 1),
      PLAIN.subarray(1000, 1000 + PAGE_BYTES),
      edited(PLAIN.subarray(PAGE_BYTES), 1).subarray(0, PAGE_BYTES),
      dump(100),
    ]),
  }),
  "zlib.pack": () => ({
    reference: Buffer.concat([PADDING, fixture("monday.dump")]),
    content: Buffer.concat([PADDING, fixture("tuesday.dump")]),
  }),
  "tokens.pack": () => ({
    reference: Buffer.concat([PADDING, fixture("monday.sql.gz")]),
    content: Buffer.concat([PADDING, fixture("tuesday.sql.gz")]),
  }),
  "zstd.pack": () => ({
    reference: Buffer.concat([PADDING, fixture("monday.zst")]),
    content: Buffer.concat([PADDING, fixture("tuesday.zst")]),
  }),
};
