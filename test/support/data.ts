// Seeded test data.

import { createCipheriv, createHash } from "node:crypto";

export const KiB = 1024;
export const MiB = 1024 * KiB;

/** Incompressible bytes, the same for the same seed. */
export function noise(length: number, seed: string | number = 0): Buffer {
  const key = createHash("sha256").update(String(seed)).digest();
  return createCipheriv("aes-256-ctr", key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** Bytes that compress to half, and resemble no others. */
export function hexText(length: number, seed: string | number = 0): Buffer {
  return Buffer.from(noise(Math.ceil(length / 2), seed).toString("hex")).subarray(0, length);
}

/** The next release of some bytes: a few short stretches replaced by ones of another length. */
export function edited(bytes: Uint8Array, seed: string | number, edits = 5): Buffer {
  const dice = noise(edits * 4, `places ${seed}`);
  const places = Array.from(
    { length: edits },
    (_, edit) => dice.readUInt32LE(edit * 4) % (bytes.length || 1),
  );
  const pieces: Uint8Array[] = [];
  let from = 0;
  for (const place of places.sort((a, b) => a - b)) {
    pieces.push(bytes.subarray(from, Math.max(from, place)), noise(50, `${seed} ${place}`));
    from = Math.max(from, place) + 20;
  }
  return Buffer.concat([...pieces, bytes.subarray(from)]);
}

/** Compare these and not large buffers, which take the assertion library seconds. */
export function sha256(bytes: Uint8Array | string): string {
  return createHash("sha256").update(bytes).digest("hex");
}

export function md5(bytes: Uint8Array | string): string {
  return createHash("md5").update(bytes).digest("hex");
}
