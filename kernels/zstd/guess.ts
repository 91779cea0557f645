// Where the source has a literal at the same place in the text, the window very likely has the same.

import { copyShort } from "../heap";
import { follower } from "./shifts";
import { Tokens } from "./tokens";

/**
 * For each of the window's literals, writes the source's at that place to `guesses` and 1 to `known`, or just 0 to
 * `known` where the source has none. Both tokens are closed.
 */
export function guessZstdLiterals(
  window: Tokens,
  source: Tokens,
  alignment: usize,
  guesses: usize,
  known: usize,
): void {
  memory.fill(known, 0, window.literalCount);
  follower.open(source, alignment);
  const end = window.match(window.count + 2);
  for (let match = window.match(1); match !== end; match = match.next) {
    for (let position = match.previous.end; position < match.start; ) {
      const theirs = inline.always(follower.seek(position, 0));
      const there = position + follower.shift;
      const isLiteral = there >= 0 && there < theirs.start;
      const stop = there < 0 ? 0 : isLiteral ? theirs.start : theirs.end;
      const count = min(stop - there, min(match.start, follower.until) - position);
      const literal = match.literals - (match.start - position);
      position += count;
      if (!isLiteral) continue;
      copyShort(guesses + literal, source.literals + theirs.literals - (theirs.start - there), count);
      for (let done = 0; done < count; done++) store<u8>(known + literal + done, 1);
    }
  }
}
