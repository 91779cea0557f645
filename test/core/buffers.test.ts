import * as fc from "fast-check";
import { expect, test } from "vitest";
import { free, narrow, sole } from "../../src/worker/core/buffers.ts";
import { chunksOf, collect, rechunk } from "../../src/worker/core/streams.ts";

test("only a sole view frees its buffer, and narrowing hands that on", () => {
  const chunk = sole(Uint8Array.of(1, 2, 3));
  free(chunk.subarray(1));
  const part = narrow(chunk, 1);
  free(chunk);
  expect([...part]).toEqual([2, 3]);
  free(part);
  expect(chunk).toHaveLength(0);
});

test("regrouping keeps every byte, whichever chunks are sole and however soon groups are freed", async () => {
  const chunks = fc.array(fc.tuple(fc.uint8Array({ maxLength: 20 }), fc.boolean()));
  const property = fc.asyncProperty(chunks, fc.integer({ min: 1, max: 8 }), async (inputs, size) => {
    const fresh = () => inputs.map(([bytes, isSole]) => (isSole ? sole(bytes.slice()) : bytes));
    const expected = inputs.flatMap(([bytes]) => [...bytes]);
    const groups: number[][] = [];
    for await (const group of rechunk(chunksOf(...fresh()), size)) {
      groups.push([...group]);
      free(group);
    }
    expect(groups.flat()).toEqual(expected);
    expect(groups.slice(0, -1).every((group) => group.length === size)).toBe(true);
    expect([...(await collect(rechunk(chunksOf(...fresh()), size), Infinity))]).toEqual(expected);
  });
  await fc.assert(property);
});
