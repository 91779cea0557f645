// Guesses each of the window's literals to be the source's literal at the aligned position, if there is one. Guesses
// must be made in order, since each call may overwrite a few of the later ones.

import { copyShort, refuse } from "../heap";
import { predictorAt, shift, shiftEnd } from "./shifts";
import { Tokens } from "./tokens";

let sourceLiterals: usize = 0;
/** Two arrays with a byte for each of the window's literals: its guess, and 0 or, if it has none, `UNKNOWN`. */
let guesses: usize = 0;
let unknown: usize = 0;
const UNKNOWN: i8 = -1;

export function startGuessing(source: Tokens, guessBuffer: usize, unknownBuffer: usize, count: u32): void {
  sourceLiterals = source.literals;
  guesses = guessBuffer;
  unknown = unknownBuffer;
  memory.fill(unknown, 0, count);
}

function markUnknown(literal: u32, count: u32): void {
  for (let done: u32 = 0; done < count; done += 16)
    v128.store(unknown + literal + done, i8x16.splat(UNKNOWN));
  v128.store(unknown + literal + count, i8x16.splat(0));
}

/** For literals that follow each other in both lists. Most are so few that the loop is never entered. */
export function guessInOrder(literal: u32, theirLiteral: u32, count: u32): void {
  const to = guesses + literal;
  const from = sourceLiterals + theirLiteral;
  v128.store(to, v128.load(from));
  v128.store(to + 16, v128.load(from + 16));
  if (count > 32) copyShort(to + 32, from + 32, count - 32);
}

/** For the literals between two positions, of which the first has the number `firstLiteral`. */
export function guessBetween(start: i32, end: i32, firstLiteral: u32): void {
  for (let position = start; position < end; ) {
    const theirs = predictorAt(position);
    const there = position + shift;
    const isEarly = there < theirs.previous.end;
    const isLiteral = !isEarly && there < theirs.start;
    const stop = isEarly ? theirs.previous.end : isLiteral ? theirs.start : theirs.end;
    const count = min(stop - there, min(end, shiftEnd) - position);
    const literal = firstLiteral + position - start;
    if (isLiteral) guessInOrder(literal, theirs.literals - (theirs.start - there), count);
    else markUnknown(literal, count);
    position += count;
  }
}

/** Gives each literal from `first` to `end` that has no guess the next fresh byte. Returns where those go on. */
export function fillZstdGuesses(first: u32, end: u32, fresh: usize, freshEnd: usize): usize {
  let next = fresh;
  for (let literal = first; literal < end; literal += 16) {
    const wanted = (1 << min<u32>(end - literal, 16)) - 1;
    for (let gaps = i8x16.bitmask(v128.load(unknown + literal)) & wanted; gaps !== 0; gaps &= gaps - 1) {
      if (next >= freshEnd) refuse();
      store<u8>(guesses + literal + ctz(gaps), load<u8>(next++));
    }
  }
  return next;
}
