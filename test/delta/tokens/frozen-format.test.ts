// Reference pages are tokenised again at every read, so packs depend on these very bytes.
// If a digest changes, stored data has become unreadable: fix the code, never the digest.

import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { detokenize } from "../../../src/worker/delta/tokens/index.ts";
import { sha256 } from "../../support/data.ts";
import { damaged, gzipMember, oddArchive } from "./archives.ts";
import { dice, inflated, roundTrip, same, tokensOf } from "./support.ts";

function fixture(name: string): Buffer {
  return readFileSync(new URL(`fixtures/${name}`, import.meta.url));
}

function hex(bytes: Uint8Array | null): string {
  return bytes ? Buffer.from(bytes).toString("hex") : "raw";
}

function digest(contents: Uint8Array[]): string {
  const pages = contents.flatMap((bytes) => [97, 1000, 256 * 1024].flatMap((size) => roundTrip(bytes, size)));
  return sha256(pages.map(({ entry, tokens }) => `${hex(entry)} ${hex(tokens)}`).join("\n")).slice(0, 16);
}

test.each([
  ["gnu-members.gz", "7eb1ea7d41b20290"],
  ["info-zip.zip", "7c35aced43757df3"],
  ["info-zip64.zip", "099f388c037a0c73"],
  ["info-zip-streamed.zip", "8ff15a13623de064"],
  ["script-and-nested.jar", "293330470401d369"],
  ["7-zip.zip", "b74d6a94b66380fb"],
  ["7-zip.gz", "d6589ac602e2a5af"],
  ["go.zip", "3a49d3eb5c96cc6d"],
  ["go.gz", "5b3831bb6157d566"],
])("%s is seen through, with the tokens and states it always had", (name, expected) => {
  expect(inflated(roundTrip(fixture(name), 1000)).toString()).toBe(fixture("content.txt").toString());
  expect(digest([fixture(name)])).toBe(expected);
});

test("an encrypted zip has tokens for its headers only", () => {
  expect(inflated(roundTrip(fixture("info-zip-encrypted.zip")))).toHaveLength(0);
  expect(digest([fixture("info-zip-encrypted.zip")])).toBe("15fa6c5bec3d28a7");
});

test("unusual and damaged archives have the tokens and states they always had", () => {
  const archives = Array.from({ length: 60 }, (_, seed) => oddArchive(dice(seed), 300).bytes);
  expect(digest(archives)).toBe("fa1dbc4df4b766ea");
  expect(digest(archives.map((bytes, seed) => damaged(bytes, dice(seed))))).toBe("f9864bee9b72fa71");
});

test("a page falls back to raw at the size it always did", () => {
  // Literals of one bit each, under a header whose only other symbol is the end of the block.
  const header = Buffer.from("05c181000000000010ffd50000000000", "hex");
  const page = (zeroBytes: number) => roundTrip(gzipMember(Buffer.concat([header, Buffer.alloc(zeroBytes)])));
  expect(tokensOf(page(671))).toHaveLength(1);
  expect(tokensOf(page(672))).toHaveLength(0);
});

test("stored tokens with shifts still give their page", () => {
  const page = fixture("shifted.gz");
  expect(same(detokenize(fixture("shifted.tokens"), page.length), page)).toBe(true);
});
