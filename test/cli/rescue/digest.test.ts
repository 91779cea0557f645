import { expect, it } from "vitest";
import { RunningDigest } from "../../../src/rescue/digest.ts";
import { chunksOf, rechunk } from "../../../src/worker/core/streams.ts";
import { extendDigest } from "../../../src/worker/delta/digest.ts";
import { noise } from "../../support/data.ts";

const STRETCH = 10;

it.each([1, 10, 11, 20, 35])("chains %i bytes as the packer does, however they are cut", async (length) => {
  const bytes = noise(length);
  let expected = null;
  for (let at = 0; at < length; at += STRETCH)
    expected = await extendDigest(expected, chunksOf(bytes.subarray(at, at + STRETCH)));
  for (const size of [3, 10, 35]) {
    const digest = new RunningDigest(STRETCH);
    for await (const chunk of rechunk(chunksOf(bytes), size)) digest.update(chunk);
    expect(digest.finish()).toBe(expected);
  }
});
