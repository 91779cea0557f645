// Shell patterns as the AWS CLI reads them, where `*` crosses slashes too.

/** A star, or a test of one character. */
export type Token = "*" | ((character: string) => boolean);

function classToken(members: string[]): Token {
  const negated = members[0] === "!";
  const ranges: [low: string, high: string][] = [];
  for (let at = negated ? 1 : 0; at < members.length; at++) {
    const [low = "", dash, high] = members.slice(at, at + 3);
    const isRange = dash === "-" && high !== undefined;
    ranges.push([low, isRange ? high : low]);
    if (isRange) at += 2;
  }
  return (character) => ranges.some(([low, high]) => character >= low && character <= high) !== negated;
}

export function compile(pattern: string): Token[] {
  const symbols = [...pattern];
  const tokens: Token[] = [];
  for (let at = 0; at < symbols.length; at++) {
    const symbol = symbols[at];
    // A "]" that comes first is a member of the class.
    const close = symbol === "[" ? symbols.indexOf("]", at + (symbols[at + 1] === "!" ? 3 : 2)) : -1;
    if (close > 0) tokens.push(classToken(symbols.slice(at + 1, close)));
    else tokens.push(symbol === "*" ? "*" : (character) => symbol === "?" || character === symbol);
    at = Math.max(at, close);
  }
  return tokens;
}

/** Backtracks only to the latest `*`, so no pattern takes exponential time. */
export function matches(tokens: Token[], characters: string[]): boolean {
  let [next, at] = [0, 0];
  let retry: [next: number, at: number] | undefined;
  while (at < characters.length) {
    const current = tokens[next];
    if (current === "*") retry = [++next, at];
    else if (current?.(characters[at] ?? "")) [next, at] = [next + 1, at + 1];
    else if (retry) [next, at] = [retry[0], ++retry[1]];
    else return false;
  }
  return tokens.slice(next).every((rest) => rest === "*");
}

/** Whether the pattern could match some path that starts with `folder`. */
export function matchesSomeBelow(tokens: Token[], folder: string[]): boolean {
  for (const [at, character] of folder.entries()) {
    const token = tokens[at];
    if (token === "*") return true;
    if (!token?.(character)) return false;
  }
  return true;
}

/** Whether the pattern matches every path that starts with `folder`. */
export function matchesAllBelow(tokens: Token[], folder: string[]): boolean {
  return tokens.at(-1) === "*" && matches(tokens, folder);
}
