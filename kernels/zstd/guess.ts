// Where the source has a literal at the same place in the text, the window very likely has the same. The guesses
// are made in order, since each step may overwrite a few of those after it.

import { copyShort } from "../heap";
import { follower } from "./shifts";
import { Match, Tokens } from "./tokens";

let sourceLiterals: usize = 0;
/** For each of the window's literals: the source's at that place and a 1, or anything and a 0. */
let guesses: usize = 0;
let known: usize = 0;

export function startGuessing(source: Tokens, guessBuffer: usize, knownBuffer: usize): void {
  sourceLiterals = source.literals;
  guesses = guessBuffer;
  known = knownBuffer;
}

function mark(literal: u32, count: u32, isKnown: bool): void {
  for (let done: u32 = 0; done < count; done += 16)
    v128.store(known + literal + done, i8x16.splat(<i8>isKnown));
}

/** For literals that follow each other in both lists. */
export function guessInOrder(literal: u32, theirLiteral: u32, count: u32): void {
  copyShort(guesses + literal, sourceLiterals + theirLiteral, count);
  mark(literal, count, true);
}

/** For the literals between a match and the position `end`. */
export function guessAfter(match: Match, end: i32): void {
  for (let position = match.end; position < end; ) {
    const theirs = follower.seek(position);
    const there = position + follower.shift;
    const isLiteral = there >= 0 && there < theirs.start;
    const stop = there < 0 ? 0 : isLiteral ? theirs.start : theirs.end;
    const count = min(stop - there, min(end, follower.until) - position);
    const literal = match.literals + position - match.end;
    if (isLiteral) guessInOrder(literal, theirs.literals - (theirs.start - there), count);
    else mark(literal, count, false);
    position += count;
  }
}
