// Finite state entropy tables (RFC 8878, section 4.1): from a description to a distribution, and from that to
// a table for reading or one for writing.

import { bytesFor, readBits } from "../bits";
import {
  extraBits,
  firstValue,
  Kind,
  Mode,
  maxAccuracy,
  predefinedAccuracy,
  predefinedShares,
  symbolCount,
} from "./alphabets";

const KINDS = 5;
const MAX_SYMBOLS = 64;
const MAX_STATES = 512;
const MIN_ACCURACY: u32 = 5;

/** For each kind, how many states each symbol has. -1 is one state, at the table's end. */
const SHARES = memory.data(KINDS * MAX_SYMBOLS * 2, 16);
const accuracies = changetype<StaticArray<u8>>(memory.data(KINDS));
const symbolOfState = changetype<StaticArray<u8>>(memory.data(MAX_STATES));
const counters = changetype<StaticArray<u32>>(memory.data(MAX_SYMBOLS * 4, 16));
/** For each symbol, what all its rows have in common. */
const stems = changetype<StaticArray<u64>>(memory.data(MAX_SYMBOLS * 8, 16));
/** One table for each kind, which is for reading or for writing, whichever was filled last. */
const TABLES = memory.data(KINDS * MAX_STATES * 8, 16);
const COLUMNS = memory.data(KINDS * MAX_SYMBOLS * 8, 16);

function sharesOf(kind: Kind): StaticArray<i16> {
  return changetype<StaticArray<i16>>(SHARES + kind * MAX_SYMBOLS * 2);
}

function tableOf(kind: Kind): usize {
  return TABLES + kind * MAX_STATES * 8;
}

/** The table has 2 to the power of this many states. */
export function accuracyOf(kind: Kind): u32 {
  return accuracies[kind];
}

/** Returns the address after the description, or 0 if it is invalid, which leaves the kind without a distribution. */
export function readDistribution(kind: Kind, mode: Mode, start: usize, end: usize): usize {
  const shares = sharesOf(kind);
  memory.fill(changetype<usize>(shares), 0, MAX_SYMBOLS * 2);
  if (mode === Mode.Predefined) {
    memory.copy(changetype<usize>(shares), predefinedShares(kind), symbolCount(kind) * 2);
    accuracies[kind] = <u8>predefinedAccuracy(kind);
    return start;
  }
  if (start >= end) return 0;
  if (mode === Mode.Described) return readShares(kind, start, end);
  if (<u32>load<u8>(start) >= symbolCount(kind)) return 0;
  shares[load<u8>(start)] = 1;
  accuracies[kind] = 0;
  return start + 1;
}

function readShares(kind: Kind, start: usize, end: usize): usize {
  const accuracy = readBits(start * 8, 4) + MIN_ACCURACY;
  if (accuracy > maxAccuracy(kind)) return 0;
  accuracies[kind] = <u8>accuracy;
  let bit = start * 8 + 4;
  for (let symbol: u32 = 0, left: u32 = 1 << accuracy; left > 0; symbol++) {
    if (symbol >= symbolCount(kind) || bit > end * 8) return 0;
    const width: u32 = 32 - clz(left + 1);
    const shortValues: u32 = (1 << width) - 2 - left;
    let value = readBits(bit, width - 1);
    bit += width - 1;
    if (value >= shortValues) value += readBits(bit++, 1) * ((1 << (width - 1)) - shortValues);
    sharesOf(kind)[symbol] = <i16>(value - 1);
    left -= value === 0 ? 1 : value - 1;
    for (let zeros: u32 = 3; value === 1 && zeros === 3 && symbol < <u32>MAX_SYMBOLS; bit += 2) {
      zeros = readBits(bit, 2);
      symbol += zeros;
    }
  }
  return bit > end * 8 ? 0 : bytesFor(bit);
}

/** Deals the states out to the symbols. */
function spread(kind: Kind): void {
  const shares = sharesOf(kind);
  const size: u32 = 1 << accuracyOf(kind);
  const step = (size >> 1) + (size >> 3) + 3;
  let usable = size;
  for (let symbol: u32 = 0; symbol < symbolCount(kind); symbol++) {
    if (shares[symbol] < 0) symbolOfState[--usable] = <u8>symbol;
  }
  for (let symbol: u32 = 0, state: u32 = 0; symbol < symbolCount(kind); symbol++) {
    for (let left = shares[symbol]; left > 0; left--) {
      symbolOfState[state] = <u8>symbol;
      do state = (state + step) & (size - 1);
      while (state >= usable);
    }
  }
}

// An entry of a reading table is called a row, and one of a writing table a column. Each is one word, since on
// Workers every load costs a bounds check.

/** A state's row. The next functions take it apart. `stepBitsOf` and `allBitsOf` also work on a sum of three rows. */
export function rowOf(kind: Kind, state: u32): u64 {
  return load<u64>(tableOf(kind) + state * 8);
}

/** The next state is this plus the next `stepBitsOf` bits of the stream. */
export function nextOf(row: u64): u32 {
  return <u32>row >> 16;
}

export function stepBitsOf(row: u64): u32 {
  return <u8>row;
}

/** Step bits plus extra bits. For a rare symbol it is `RARE` plus the extra bits, which stops `readCommon`. */
export function allBitsOf(row: u64): u32 {
  return (<u32>row >> 8) & 255;
}

/** More bits than `readCommon` gets from its one load. */
export const RARE: u32 = 57;
/** By kind, the extra bits from which on a symbol is rare. */
const RARE_EXTRA_BITS = memory.data<u8>([0, 1, 25, 8, 1]);

/** The symbol's value is this plus the next `extraBitsOf` bits of the stream. */
export function baseOf(row: u64): u32 {
  return <u32>(row >> 32);
}

export function extraBitsOf(row: u64): u32 {
  return allBitsOf(row) - (allBitsOf(row) < RARE ? stepBitsOf(row) : RARE);
}

/** The state that has this row. No two have the same. */
export function stateOf(kind: Kind, row: u64): u32 {
  let state: u32 = 0;
  while (rowOf(kind, state) !== row) state++;
  return state;
}

export function fillReadingTable(kind: Kind): void {
  spread(kind);
  for (let symbol: u32 = 0, value = firstValue(kind); symbol < symbolCount(kind); symbol++) {
    counters[symbol] = abs(<i32>sharesOf(kind)[symbol]);
    const extra = extraBits(kind, symbol);
    const allBits = extra + (extra >= load<u8>(RARE_EXTRA_BITS + kind) ? RARE : 0);
    stems[symbol] = ((<u64>value) << 32) | (allBits << 8);
    value += 1 << extra;
  }
  const accuracy = accuracyOf(kind);
  for (let state: u32 = 0; state < u32(1) << accuracy; state++) {
    const symbol = symbolOfState[state];
    const counter = counters[symbol];
    counters[symbol] = counter + 1;
    const bits = accuracy + clz(counter) - 31;
    const next = (counter << bits) - (1 << accuracy);
    const stem = stems[symbol];
    const counted = select<u32>(bits, 0, allBitsOf(stem) < RARE);
    store<u64>(tableOf(kind) + state * 8, stem + <u64>((next << 16) | (counted << 8) | bits));
  }
}

/**
 * A symbol's column. A writer goes backwards, and adds the table's size to each state's number. Of a symbol's states
 * exactly one leads to any given state, so the last state decides all others.
 */
export function columnOf(kind: Kind, symbol: u32): u64 {
  return load<u64>(columnsOf(kind) + symbol * 8);
}

function columnsOf(kind: Kind): usize {
  return COLUMNS + kind * MAX_SYMBOLS * 8;
}

/** How many bits lead from the symbol's state to the later one. They are the later one's lowest. */
export function bitsBefore(column: u64, later: u64): u32 {
  return (<u32>later + <u32>column) >> 16;
}

/** `laterTop` is the later state without those bits. */
export function earlierState(column: u64, laterTop: u32): u64 {
  return load<u64>(<u32>(column >> 40) + 8 * laterTop);
}

export function columnExtraBits(column: u64): u32 {
  return <u8>(column >> 32);
}

export function fillWritingTable(kind: Kind): void {
  spread(kind);
  const accuracy = accuracyOf(kind);
  for (let symbol: u32 = 0, place: u32 = 0; symbol < symbolCount(kind); symbol++) {
    const share = <u32>abs(<i32>sharesOf(kind)[symbol]);
    // A symbol without states occurs only in damaged tokens. It borrows the first state.
    const states = max<u32>(share, 1);
    const mostBits = accuracy + clz(states) - 31;
    const firstState = <u32>tableOf(kind) + 8 * ((share > 0 ? place : 0) - states);
    store<u32>(columnsOf(kind) + symbol * 8, (mostBits << 16) - (states << mostBits));
    store<u32>(columnsOf(kind) + symbol * 8, (firstState << 8) | extraBits(kind, symbol), 4);
    counters[symbol] = place;
    place += share;
  }
  for (let state: u32 = 0; state < u32(1) << accuracy; state++) {
    const symbol = symbolOfState[state];
    store<u64>(tableOf(kind) + 8 * counters[symbol], state + (1 << accuracy));
    counters[symbol] += 1;
  }
}
