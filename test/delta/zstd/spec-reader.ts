// A second, slow decoder of a body's matches and literals, which follows docs/zstd-codec.md line by line. It leaves
// only RFC 8878's blocks to the kernels. It also notes which parts of the format a body uses.

import { growHeap, withKernels } from "../../../src/worker/core/kernels.ts";
import { ByteReader } from "../../../src/worker/delta/binary.ts";
import { type Body, readBody } from "../../../src/worker/delta/zstd/body.ts";
import { MAX_PIECE_BYTES, type Shift, SOURCE_LIMITS } from "../../../src/worker/delta/zstd/format.ts";
import { TokenList } from "../../../src/worker/delta/zstd/tokens.ts";

interface Match {
  start: number;
  end: number;
  value: number;
}

interface Tokens {
  matches: Match[];
  literals: number[];
}

const width = (number: number) => 31 - Math.clz32(number);

function shiftAt(shifts: Shift[], at: number) {
  return shifts.findLast(({ position }) => position <= at)?.shift ?? 0;
}

function literalPositions(matches: Match[], count: number) {
  const positions: number[] = [];
  for (let position = 0, next = 0; positions.length < count; ) {
    if (matches[next]?.start === position) position = matches[next++].end;
    else positions.push(position++);
  }
  return positions;
}

/** The tokens of `bytes`, which are the source or else the window, as their steps cut them up. */
function readTokens(bytes: Uint8Array, stepBytes: Uint8Array, side: string, parts: Set<string>): Tokens {
  growHeap();
  return withKernels((kernels, heap) => {
    const list = new TokenList(kernels, heap, SOURCE_LIMITS, heap.allocate(MAX_PIECE_BYTES));
    const [steps, input] = [new ByteReader(stepBytes), new ByteReader(bytes)];
    while (!steps.done) {
      const step = steps.byte();
      parts.add(`${side} step ${step}`);
      if (step >= 16) list.define({ kind: (step - 16) >> 2, mode: step & 3, description: steps.sized() });
      if (step === 0) list.addBytes([input.bytes(steps.varint())]);
      if (step === 2) {
        input.position = steps.varint();
        if (input.position > 0) parts.add("a gap that skips bytes");
        list.addGap();
      }
      if (step !== 1) continue;
      const length =
        side === "source" ? steps.varint() : 3 + (Buffer.from(steps.sized()).readUIntLE(0, 3) >> 3);
      if (side === "window") steps.uint32();
      const [first, second] = list.addBlock([input.bytes(length)])?.heads ?? [[], []];
      const type = first[3] & 3;
      parts.add(`${side} literals ${type}${type < 2 ? "" : first[3] & 12 ? " in four" : " in one"}`);
      if (second[0] === 0) parts.add(`${side} block without sequences`);
      const modes = second[second[0] < 128 ? 1 : second[0] < 255 ? 2 : 3];
      for (let kind = 1; second[0] > 0 && kind <= 3; kind++)
        parts.add(`${side} table ${kind} mode ${(modes >> (8 - 2 * kind)) & 3}`);
    }
    const { count, matches, literals } = list.close();
    return {
      matches: Array.from({ length: count }, (_, index) => {
        const [start, , value, end] = matches.subarray(4 * index + 4, 4 * index + 8);
        return { start, end, value };
      }),
      literals: [...literals],
    };
  });
}

class Code {
  readonly bytes: Buffer;
  readonly contexts = new Map<string, { edge: number[]; uses: number }>();
  state = 2n ** 31n;
  symbols = 0;
  at = 0;
  bit: number;

  constructor(bytes: Uint8Array) {
    this.bytes = Buffer.from(bytes);
    this.bit = 8 * bytes.length;
  }

  next4() {
    this.at += 4;
    return BigInt(this.bytes.readUInt32LE(this.at - 4));
  }

  symbol(...name: unknown[]) {
    const context = this.contexts.get(`${name}`) ?? {
      edge: Array.from({ length: 33 }, (_, i) => 1024 * i),
      uses: 8,
    };
    this.contexts.set(`${name}`, context);
    const { edge, uses } = context;
    if (this.symbols++ % 16384 === 0) this.state = this.next4() + (this.next4() << 32n);
    const point = Number(this.state % 32768n);
    const s = edge.findLastIndex((start) => start <= point);
    this.state = (this.state >> 15n) * BigInt(edge[s + 1] - edge[s]) + BigInt(point - edge[s]);
    if (this.state < 2n ** 31n) this.state = (this.state << 32n) + this.next4();
    for (let i = 1; i <= 31; i++) edge[i] += ((i <= s ? i : 32736 + i) - edge[i]) >> width(uses);
    context.uses = Math.min(uses + 1, 256);
    return s;
  }

  plain(count: number) {
    let value = 0;
    for (const end = this.bit - count; this.bit > end; ) {
      this.bit--;
      value = 2 * value + ((this.bytes[this.bit >> 3] >> (this.bit & 7)) & 1);
    }
    return value;
  }

  number(bits: number) {
    return 2 ** bits + this.plain(bits);
  }
}

function decodeMatches(body: Body, tokens: Tokens, parts: Set<string>): Match[] {
  const sourceEnd = tokens.matches.reduce((sum, { start, end }) => sum + end - start, tokens.literals.length);
  const source = [...tokens.matches, ...Array(3).fill({ start: sourceEnd, end: 3 * 2 ** 29, value: 0 })];
  const [code, copies] = [new Code(body.code), new Uint32Array(8192)];
  const matches: Match[] = [];
  let [position, missed, shift] = [0, false, 0];
  const theirs = (q: number) => source.findIndex(({ end }) => end > q + 2);
  const predicted = (q: number, value: number) =>
    value <= 3 ? value : (value - shift + shiftAt(body.sourceShifts, (q - value) | 0)) >>> 0;

  function miss(start: number) {
    shift = shiftAt(body.alignment, start);
    const q = start + shift;
    const number = theirs(q);
    const t = source[number];
    const place = Math.sign(t.start - q);
    const slot = (value: number) => ((start - value) >> 3) & 8191;

    let s = code.symbol("OFFSET", place, t.value <= 3);
    parts.add(`OFFSET ${s === 31 ? s : Math.min(s, 7)}`).add(`place ${place}`);
    let value = s + 1;
    if (s === 3 || s === 4) value = predicted(q, t.value);
    if (s === 4) value = (value - copies[slot(value)]) >>> 0;
    if (s === 5) {
      const original = source[Math.min(number, theirs(q - t.value + 3))];
      value = predicted(q, (t.value + original.value - 3) >>> 0);
    }
    if (s >= 6) value = s === 6 ? code.plain(5) : code.number(s - 2);
    if (s >= 3) copies[slot(value)] = value - 3;

    s = code.symbol("END", place, Math.min(width(t.end - q - 2), 7));
    parts.add(`END ${s < 3 || s === 31 ? s : s < 19 ? 3 : 19}`);
    const end = s < 3 ? source[number + s].end - shift : s < 19 ? start + s : start + 3 + code.number(s - 15);
    matches.push({ start, end, value });
  }

  while (matches.length < body.matchCount) {
    shift = shiftAt(body.alignment, position);
    const t = theirs(position + shift);
    const lead = Math.max(0, source[t].start - shift - position);
    const level = (source[t - 1]?.end ?? 0) === position + shift;
    const s = code.symbol("START", missed, level, Math.min(lead, 2));
    parts.add(`START ${s < 10 ? Math.min(s, 1) : Math.min(s, 13)}`);
    if (t === tokens.matches.length) parts.add("an endless match");
    missed = s > 10;
    if (missed) miss(s === 11 ? position + lead : position + code.number(s - 12) - 1);
    else {
      for (const u of source.slice(t, t + (s === 10 ? 1024 : code.number(s)))) {
        const start = Math.max(position, u.start - shift);
        matches.push({ start, end: u.end - shift, value: predicted(u.start, u.value) });
      }
    }
    position = matches[matches.length - 1].end;
  }
  if (code.state !== 2n ** 31n || code.at !== code.bit >> 3)
    throw new Error("The code does not end as it should.");
  parts.add(`${code.symbols < 2 || code.symbols === 16384 ? code.symbols : "other"} symbols`);
  if (code.symbols > 16384) parts.add("a second batch");
  return matches;
}

function decodeLiterals(body: Body, source: Tokens, matches: Match[], parts: Set<string>): number[] {
  const theirs = new Map(
    literalPositions(source.matches, source.literals.length).map((at, index) => [at, source.literals[index]]),
  );
  const positions = literalPositions(matches, body.literalCount);
  const [runs, fresh] = [new ByteReader(body.runs), new ByteReader(body.fresh)];
  const literals: number[] = [];
  while (!runs.done) {
    for (let count = runs.varint(); count > 0; count--) {
      const position = positions[literals.length];
      const guess = theirs.get(position + shiftAt(body.alignment, position));
      parts.add(guess === undefined ? "no guess" : "a right guess");
      literals.push(guess ?? fresh.byte());
    }
    for (let count = runs.varint(); count > 0; count--) {
      parts.add("a wrong guess");
      literals.push(fresh.byte());
    }
  }
  return literals;
}

/** `decoded` comes from the body by the specification, and `actual` from the window itself. */
export function readBySpec(bytes: Uint8Array, reference: Uint8Array, window: Uint8Array) {
  const [body, parts] = [readBody(bytes), new Set<string>()];
  if (body.alignment.some(({ shift }) => shift < 0)) parts.add("a negative alignment");
  if (body.sourceShifts.some(({ position }) => position < 0)) parts.add("a source shift before the source");
  if (body.sourceShifts.length > 2) parts.add("several source shifts");
  const source = readTokens(reference, body.sourceSteps, "source", parts);
  const matches = decodeMatches(body, source, parts);
  const decoded = { matches, literals: decodeLiterals(body, source, matches, parts) };
  return { decoded, actual: readTokens(window, body.windowSteps, "window", parts), parts };
}
