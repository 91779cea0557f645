import * as fc from "fast-check";
import { expect, test } from "vitest";
import { crc64 } from "../../src/worker/s3/digests/crc64.ts";
import { KiB, noise } from "../support/data.ts";

const ONES = 2n ** 64n - 1n;

/** The definition, a bit at a time. */
function plainCrc64(bytes: Uint8Array): bigint {
  let crc = ONES;
  for (const byte of bytes) {
    crc ^= BigInt(byte);
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1n) ^ (crc & 1n ? 0x9a6c9329ac4bc9b5n : 0n);
  }
  return crc ^ ONES;
}

test("the check value is NVMe's", () => {
  expect(crc64(Buffer.from("123456789"))).toBe(0xae8b14860a799888n);
});

test("bytes of any length, cut anywhere, have the CRC of the definition", async () => {
  const size = fc.integer({ min: 0, max: 6000 });
  await fc.assert(
    fc.property(size, size, (length, cut) => {
      const bytes = noise(length, cut);
      return crc64(bytes.subarray(cut), crc64(bytes.subarray(0, cut))) === plainCrc64(bytes);
    }),
  );
});

test("a chunk larger than the kernels' heap has the CRC of its small pieces", () => {
  const bytes = noise(5000 * KiB + 7);
  let crc = 0n;
  for (let at = 0; at < bytes.length; at += KiB) crc = crc64(bytes.subarray(at, at + KiB), crc);
  expect(crc64(bytes)).toBe(crc);
});
