// Containers around deflate streams, and the arbitrary archives that the properties draw on.

import * as fc from "fast-check";
import { noise } from "../../support/data.ts";
import { expand, oddDeflate, randomItems } from "./odd-deflate.ts";
import { type Dice, dice } from "./support.ts";

export interface Archive {
  bytes: Buffer;
  /** Its streams, inflated and joined. */
  content: Buffer;
}

export interface ZipEntry {
  name: string;
  data: Uint8Array;
  method?: number;
  flags?: number;
  time?: number;
  extra?: Buffer;
}

function little(value: number, bytes: number): Buffer {
  const out = Buffer.alloc(bytes);
  out.writeUIntLE(value, 0, bytes);
  return out;
}

/** The trailer is zeros, which the view never looks at. */
export function gzipMember(stream: Uint8Array, flags = 0, fieldBytes = 0): Buffer {
  const text = Buffer.from(`${"n".repeat(fieldBytes)}\0`);
  return Buffer.concat([
    Buffer.of(0x1f, 0x8b, 8, flags, 1, 2, 3, 4, 0, 3),
    ...(flags & 4 ? [little(fieldBytes, 2), noise(fieldBytes)] : []),
    ...(flags & 8 ? [text] : []),
    ...(flags & 16 ? [text] : []),
    ...(flags & 2 ? [Buffer.of(0x12, 0x34)] : []),
    stream,
    Buffer.alloc(8),
  ]);
}

export function zip(entries: ZipEntry[]): Buffer {
  const locals: Uint8Array[] = [];
  const directory: Buffer[] = [];
  let offset = 0;
  for (const { name, data, method = 8, flags = 0, time = 0, extra = Buffer.alloc(0) } of entries) {
    const shared = [little(20, 2), little(flags, 2), little(method, 2), little(time, 4), little(0, 4)];
    shared.push(little(data.length, 4), little(0, 4), little(name.length, 2), little(extra.length, 2));
    const named = [Buffer.from(name), extra];
    const local = Buffer.concat([Buffer.from("PK\x03\x04"), ...shared, ...named, data]);
    locals.push(local);
    directory.push(Buffer.from("PK\x01\x02\x14\0"), ...shared, Buffer.alloc(10), little(offset, 4), ...named);
    offset += local.length;
  }
  return Buffer.concat([...locals, ...directory, Buffer.from("PK\x05\x06"), Buffer.alloc(18)]);
}

export function oddArchive(roll: Dice, maxItems: number): Archive {
  const contents: Buffer[] = [];
  const stream = () => {
    const items = randomItems(roll, roll(maxItems));
    contents.push(expand(items));
    return oddDeflate(items, roll, roll(2) === 0);
  };
  const entry = (): ZipEntry => ({
    name: "f".repeat(roll(40)),
    time: roll(2 ** 32),
    extra: noise(4 * roll(3), roll(9)),
    data: stream(),
  });
  const part = (): Buffer => {
    const kind = roll(4);
    if (kind === 0) return Buffer.from("#!/bin/sh PK \x1f".slice(0, roll(15)));
    if (kind === 1) return gzipMember(stream(), roll(32), roll(400));
    const archive = zip(Array.from({ length: roll(4) }, entry));
    return kind === 2 ? archive : zip([{ name: "inner.jar", data: archive, method: 0 }]);
  };
  const bytes = Buffer.concat(Array.from({ length: 1 + roll(3) }, part));
  return { bytes, content: Buffer.concat(contents) };
}

/** Flips bits, drops and repeats stretches, and may cut the end off. */
export function damaged(bytes: Uint8Array, roll: Dice): Buffer {
  let out = Buffer.from(bytes);
  for (let harms = 1 + roll(4); harms > 0 && out.length > 0; harms--) {
    const at = roll(out.length);
    const kind = roll(6);
    if (kind === 0) out = out.subarray(0, at);
    else if (kind === 1) out = Buffer.concat([out.subarray(0, at), out.subarray(roll(out.length))]);
    else out.writeUInt8(out.readUInt8(at) ^ (1 << roll(8)), at);
  }
  return out;
}

/** Checks a property on seeded dice and page sizes, often tiny so that edges fall inside everything. */
export function forAnyDice(holds: (roll: Dice, pageBytes: number) => boolean | undefined): Promise<void> {
  const seeds = fc.noBias(fc.noShrink(fc.integer()));
  const sizes = fc.oneof(fc.integer({ min: 16, max: 64 }), fc.integer({ min: 65, max: 4000 }));
  return fc.assert(fc.property(seeds, sizes, (seed, size) => holds(dice(seed), size)));
}
