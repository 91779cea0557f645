// Seeded stand-ins for the kinds of files that people store.

import { gzipSync } from "node:zlib";
import { noise } from "../support/data.ts";

/** An SQL dump in which `changes` rows have been updated by the given night. */
export function dump(rows: number, night = 0, changes = 10): Buffer {
  const dice = noise(rows * 12, "dump");
  const places = noise(4 * night * changes, "updates");
  const updated = new Set(
    Array.from({ length: night * changes }, (_, change) => places.readUInt32LE(4 * change) % rows),
  );
  const lines = Array.from({ length: rows }, (_, row) => {
    const name = dice.toString("base64url", 12 * row, 12 * row + 9);
    const state = updated.has(row) ? "shipped to the customer" : "open";
    return `INSERT INTO orders VALUES (${row}, '${name}', ${dice.readUInt16LE(12 * row + 9)}, '${state}');\n`;
  });
  return Buffer.from(lines.join(""));
}

export function gzippedDump(rows: number, night = 0): Buffer {
  return gzipSync(dump(rows, night));
}

/** Like machine code: every 64 bytes hold an address, and all of them move with the build. */
export function program(size: number, build: number): Buffer {
  const code = noise(size, "program");
  for (let at = 0; at + 4 <= size; at += 64)
    code.writeUInt32LE((code.readUInt32LE(at) >>> 1) + 48 * build, at);
  return code;
}

/** Replaces a stretch by noise of the same length. */
export function overwritten(
  bytes: Uint8Array,
  offset: number,
  length: number,
  seed: string | number,
): Buffer {
  const copy = Buffer.from(bytes);
  noise(length, seed).copy(copy, offset);
  return copy;
}
