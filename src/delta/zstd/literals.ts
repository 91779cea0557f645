// A window's literals, given the source's guesses at them. They fall into runs, of which every second one keeps
// the guesses and takes new literals only where there is none. The others take new ones throughout.

import { ByteReader, ByteWriter } from "../binary.ts";
import { malformed } from "./format.ts";

/** Fewer right guesses than this between two wrong ones do not pay for two more runs. */
const MIN_KEPT_GUESSES = 4;

export interface Guesses {
  bytes: Uint8Array;
  /** 1 for each literal that has a guess. */
  known: Uint8Array;
}

export interface LiteralSections {
  runs: Uint8Array;
  fresh: Uint8Array;
}

export function encodeLiterals(literals: Uint8Array, { bytes, known }: Guesses): LiteralSections {
  const [runs, fresh] = [new ByteWriter(), new ByteWriter()];
  for (let at = 0; at < literals.length; ) {
    const keptFrom = at;
    for (; at < literals.length && (!known[at] || bytes[at] === literals[at]); at++) {
      if (!known[at]) fresh.byte(literals[at] ?? 0);
    }
    let end = at;
    for (let ahead = at, right = 0; ahead < literals.length && right < MIN_KEPT_GUESSES; ahead++) {
      if (!known[ahead]) continue;
      right = bytes[ahead] === literals[ahead] ? right + 1 : 0;
      if (right === 0) end = ahead + 1;
    }
    runs.varint(at - keptFrom);
    runs.varint(end - at);
    fresh.bytes(literals.subarray(at, end));
    at = end;
  }
  return { runs: runs.finish(), fresh: fresh.finish() };
}

/** Turns the guesses into the literals. */
export function decodeLiterals({ bytes, known }: Guesses, { runs, fresh }: LiteralSections): void {
  const reader = new ByteReader(runs);
  let [at, taken] = [0, 0];
  while (!reader.done) {
    const kept = at + reader.varint();
    const end = kept + reader.varint();
    if (end > bytes.length) throw malformed();
    for (; at < kept; at++) if (known[at] === 0) bytes[at] = fresh[taken++] ?? 0;
    for (; at < end; at++) bytes[at] = fresh[taken++] ?? 0;
  }
  if (at !== bytes.length || taken !== fresh.length) throw malformed();
}
