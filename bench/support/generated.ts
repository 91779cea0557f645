// Seeded series that stand for workloads which npm does not carry.

import { createCipheriv, createHash } from "node:crypto";
import { gzipSync } from "node:zlib";
import { KiB, MiB } from "../../src/worker/core/bytes.ts";
import type { Release } from "./corpus.ts";

/** Incompressible bytes, the same for the same seed. */
export function noise(length: number, seed: string): Buffer {
  const key = createHash("sha256").update(seed).digest();
  return createCipheriv("aes-256-ctr", key, Buffer.alloc(16)).update(Buffer.alloc(length));
}

/** Gives whole numbers below a bound. */
export function dice(seed: string): (bound: number) => number {
  let rolls = 0;
  let pool = noise(0, seed);
  return (bound) => {
    if (rolls % 4096 === 0) pool = noise(4 * 4096, `${seed} ${rolls}`);
    return pool.readUInt32LE(4 * (rolls++ % 4096)) % bound;
  };
}

/** Builds of 256 modules, about 2 MiB in all. Each build rewrites two, so little of the first is left at the end. */
export function driftingBuilds(count: number): Release[] {
  const roll = dice("drift");
  const newModule = (seed: string): Buffer => noise(4 * KiB + roll(8 * KiB), seed);
  let modules = Array.from({ length: 256 }, (_, index) => newModule(`module ${index}`));
  return Array.from({ length: count }, (_, build) => {
    for (const change of [1, 2])
      modules = modules.with(roll(modules.length), newModule(`${build} ${change}`));
    const current = modules;
    return { version: `build-${build + 1}`, fileName: "app", bytes: () => Buffer.concat(current) };
  });
}

const ORDER_STATES = ["placed", "paid", "packed", "shipped", "delivered", "returned"];

/** A table of 150,000 orders. Each day adds 1,000, changes 300 of the last 5,000 and five older ones. */
export function nightlyDumps(count: number): Release[] {
  const roll = dice("orders");
  const order = (id: number): string =>
    `INSERT INTO orders VALUES (${id}, ${roll(50_000)}, 'SKU-${roll(9000)}', ${roll(50_000) / 100}, ` +
    `'${ORDER_STATES[roll(ORDER_STATES.length)]}', '${new Date(1.75e12 + id * 90_000 + roll(90_000)).toISOString()}');\n`;
  const rows = Array.from({ length: 150_000 }, (_, id) => order(id));
  return Array.from({ length: count }, (_, night) => {
    for (let added = 0; added < 1000; added++) rows.push(order(rows.length));
    for (let changed = 0; changed < 305; changed++) {
      const id = rows.length - 1 - roll(changed < 300 ? 5000 : rows.length);
      rows[id] = order(id);
    }
    const dump = gzipSync(`-- Dump of night ${night + 1}\n${rows.join("")}`);
    return { version: `night-${night + 1}`, fileName: "orders.sql.gz", bytes: () => dump };
  });
}

export const IMAGE_BLOCK_BYTES = MiB;

/**
 * A disk image of `blocks` MiB, never held whole. In every edition after the first, a sixteenth of it has
 * moved from the front to the back, and a few bytes inserted at the start shift all the rest.
 */
export function* diskImage(blocks: number, edition: number): Generator<Buffer> {
  const order = Array.from({ length: blocks }, (_, block) => block);
  if (edition > 0) {
    yield noise(1000 + edition, `edition ${edition}`);
    order.push(...order.splice(edition, Math.ceil(blocks / 16)));
  }
  for (const block of order) yield noise(IMAGE_BLOCK_BYTES, `block ${block}`);
}
