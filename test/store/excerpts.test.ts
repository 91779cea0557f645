// Objects of very many blobs, which exist here only as rows.

import * as fc from "fast-check";
import { expect, test } from "vitest";
import { type Excerpt, excerptQuery } from "../../src/worker/store/excerpts.ts";
import type { BlobRef } from "../../src/worker/store/model.ts";
import { MiB } from "../support/data.ts";
import { BUCKET, memoryDeployment } from "../support/memory/deployment.ts";

const PART = 8 * MiB;
const sum = (numbers: number[]) => numbers.reduce((total, number) => total + number, 0);

async function shelf() {
  const { runtime, d1 } = await memoryDeployment();
  let objects = 0;
  /** A delta's blobs cover these lengths. A whole content's have them. */
  function add(lengths: number[], referenceId: string | null = null) {
    const key = `object-${++objects}`;
    const blobs: BlobRef[] = lengths.map((length, at) => ({
      id: `${at}`.padStart(16, "0"),
      ...(referenceId ? { length: 99, stored: 99, covers: length } : { length, stored: length }),
    }));
    const parts = lengths.map((length, at) => [2 * at + 1, length, `checksum ${at + 1}`]);
    d1.all(
      `INSERT INTO contents (id, bucket_id, size, status, reference_id, stored_size, blobs)
       VALUES (?, 1, ?, ?, ?, 1, ?)`,
      ...[key, sum(lengths), referenceId ? "packed" : "turned-off", referenceId, JSON.stringify(blobs)],
    );
    d1.all(
      `INSERT INTO versions (bucket_id, key, seq, is_null, is_latest, content_id, size, etag, modified_at,
         ownership, tags, attributes) VALUES (1, ?, 1, 1, 1, ?, ?, '', 0, '{}', '[]', ?)`,
      ...[key, key, sum(lengths), JSON.stringify({ headers: {}, metadata: {}, parts })],
    );
    return key;
  }
  async function find(key: string, span: Excerpt["span"], readsBytes = true) {
    const found = await runtime.db.read(excerptQuery(BUCKET, { key }, { span, readsBytes }));
    if (!found?.stored) throw new Error(`${key} was not found.`);
    return { ...found, ...found.stored, bytes: JSON.stringify(found).length };
  }
  return { add, find };
}

test("of 10,000 parts, a HEAD, a range and a part load next to nothing, and a whole GET all", async () => {
  const { add, find } = await shelf();
  const key = add(new Array(10_000).fill(PART));
  const head = await find(key, null, false);
  const range = await find(key, { start: 5000 * PART - 1, end: 5000 * PART + 1 });
  const part = await find(key, { partNumber: 7001 });
  const tail = await find(key, { lastBytes: 8 });
  expect(Math.max(head.bytes, range.bytes, part.bytes, tail.bytes)).toBeLessThan(1500);
  expect(range.content).toMatchObject({ firstOffset: 4999 * PART, blobs: { length: 2 } });
  expect(tail.content).toMatchObject({ firstOffset: 9999 * PART, blobs: { length: 1 } });
  expect(part.content).toMatchObject({ firstOffset: 7000 * PART, blobs: { length: 1 } });
  expect(part.part).toEqual({
    count: 10_000,
    range: { offset: 7000 * PART, length: PART },
    checksum: "checksum 7001",
  });
  expect((await find(key, { partNumber: 10_001 })).part?.range).toBeNull();
  expect((await find(key, null)).content.blobs).toHaveLength(10_000);
});

test("a range of a delta brings its segment, and the reference's blobs for 2 GiB each way", async () => {
  const { add, find } = await shelf();
  const key = add(new Array(1250).fill(64 * MiB), add(new Array(10_000).fill(PART)));
  const { content, reference } = await find(key, { start: 4000 * PART, end: 4001 * PART });
  expect(content).toMatchObject({ firstOffset: 4000 * PART, blobs: { length: 1 } });
  expect(reference).toMatchObject({ firstOffset: (4000 - 256) * PART, blobs: { length: 513 } });
});

test("the blobs of a range are exactly those that it touches, however uneven they are", async () => {
  const { add, find } = await shelf();
  const oddOnes = fc.array(fc.tuple(fc.oneof(fc.nat(59), fc.constant(59)), fc.constantFrom(1, 9, 11, 100)), {
    maxLength: 2,
  });
  const property = fc.asyncProperty(oddOnes, fc.nat(), fc.nat(30), async (odd, place, extra) => {
    const lengths = new Array<number>(60).fill(10);
    for (const [at, length] of odd) lengths[at] = length;
    const start = place % sum(lengths);
    const end = start + 1 + extra;
    const startOf = (at: number) => sum(lengths.slice(0, at));
    const touched = [...lengths.keys()].filter((at) => startOf(at) < end && startOf(at + 1) > start);
    const { content } = await find(add(lengths), { start, end });
    expect(content.blobs.map(({ id }) => Number(id))).toEqual(touched);
    expect(content.firstOffset).toBe(startOf(touched[0]));
  });
  await fc.assert(property, { numRuns: 150 });
});
