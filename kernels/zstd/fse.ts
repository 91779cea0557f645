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
const values = changetype<StaticArray<u32>>(memory.data(MAX_SYMBOLS * 4, 16));
/** One table for each kind, which is for reading or for writing, whichever was filled last. */
const TABLES = memory.data(KINDS * MAX_STATES * 8, 16);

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

// An entry of either table is one word, since every load costs a check of its bounds where Workers run.

/** A state, as a reader sees it. The next four functions take it apart. */
export function rowOf(kind: Kind, state: u32): u64 {
  return load<u64>(tableOf(kind) + state * 8);
}

/** Plus `extraBitsOf` bits of the stream, it is the symbol's value. */
export function baseOf(row: u64): u32 {
  return <u32>(row >> 32);
}

/** Also of a column. */
export function extraBitsOf(row: u64): u32 {
  return <u8>row;
}

/** Plus `stepBitsOf` bits of the stream, it is the next state. */
export function nextOf(row: u64): u32 {
  return <u32>row >> 16;
}

export function stepBitsOf(row: u64): u32 {
  return <u8>(row >> 8);
}

export function fillReadingTable(kind: Kind): void {
  spread(kind);
  for (let symbol: u32 = 0, value = firstValue(kind); symbol < symbolCount(kind); symbol++) {
    counters[symbol] = abs(<i32>sharesOf(kind)[symbol]);
    values[symbol] = value;
    value += 1 << extraBits(kind, symbol);
  }
  const accuracy = accuracyOf(kind);
  for (let state: u32 = 0; state < u32(1) << accuracy; state++) {
    const symbol = symbolOfState[state];
    const counter = counters[symbol];
    counters[symbol] = counter + 1;
    const bits = accuracy + clz(counter) - 31;
    const next = (counter << bits) - (1 << accuracy);
    store<u32>(tableOf(kind) + state * 8, (next << 16) | (bits << 8) | extraBits(kind, symbol));
    store<u32>(tableOf(kind) + state * 8, values[symbol], 4);
  }
}

/**
 * A symbol, as a writer sees it. A writer goes backwards, and counts states from the table's size on. Of a
 * symbol's states exactly one leads to any given state, so the last state decides all others.
 */
export function columnOf(kind: Kind, symbol: u32): u64 {
  return load<u64>(columnsOf(kind) + symbol * 8);
}

function columnsOf(kind: Kind): usize {
  return tableOf(kind) + MAX_STATES * 2;
}

/** How many bits lead from the symbol's state to the later one. They are the later one's lowest. */
export function bitsBefore(column: u64, later: u32): u32 {
  return (later + <u32>(column >> 32)) >> 16;
}

/** `laterTop` is the later state without those bits. */
export function earlierState(kind: Kind, column: u64, laterTop: u32): u32 {
  return load<u16>(tableOf(kind) + 2 * (laterTop + (<i32>column >> 16)));
}

export function fillWritingTable(kind: Kind): void {
  spread(kind);
  const accuracy = accuracyOf(kind);
  for (let symbol: u32 = 0, place: u32 = 0; symbol < symbolCount(kind); symbol++) {
    const share = <u32>abs(<i32>sharesOf(kind)[symbol]);
    // A symbol without states occurs only in damaged tokens. It borrows the first state.
    const states = max<u32>(share, 1);
    const mostBits = accuracy + clz(states) - 31;
    const placeBias = (share > 0 ? place : 0) - states;
    store<u32>(columnsOf(kind) + symbol * 8, (placeBias << 16) | extraBits(kind, symbol));
    store<u32>(columnsOf(kind) + symbol * 8, (mostBits << 16) - (states << mostBits), 4);
    counters[symbol] = place;
    place += share;
  }
  for (let state: u32 = 0; state < u32(1) << accuracy; state++) {
    const symbol = symbolOfState[state];
    store<u16>(tableOf(kind) + 2 * counters[symbol], state + (1 << accuracy));
    counters[symbol] += 1;
  }
}
