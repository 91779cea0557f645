// The wildcard patterns of rules and policies. `*` is any run of characters, slashes included, and `?` is any
// one. Matching finds the pieces between stars from left to right and never backtracks, so it takes at most (text
// x pattern) steps.

/** The part of a pattern between two stars, split at each `?`: `a?b` is `["a", "b"]`. */
type Piece = string[];

/** Values for `${name}`, by lower-case name. They are literal text: a star in one matches only a star. */
export type Variables = ReadonlyMap<string, string>;

const TOKENS = /[*?]|\$\{[^${}]{1,64}\}|\$\{\$\}|[^*?$]+|\$/g;

/** Matches `piece` at `start`. Returns where the match ends, or -1. */
function endOf(piece: Piece, text: string, start: number): number {
  let at = start;
  for (const [index, literal] of piece.entries()) {
    if (index > 0) {
      const skipped = text.codePointAt(at);
      if (skipped === undefined) return -1;
      at += skipped > 0xffff ? 2 : 1;
    }
    if (!text.startsWith(literal, at)) return -1;
    at += literal.length;
  }
  return at;
}

/** A regular expression that finds a piece with a `?` in it. It has no repetition, so it cannot backtrack. */
function searchFor(piece: Piece, anchor: "" | "$"): RegExp {
  const escaped = piece.map((literal) => literal.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&"));
  return new RegExp(escaped.join(".") + anchor, "gsu");
}

export class Glob {
  readonly #first: Piece;
  /** The pieces that follow each star. */
  readonly #rest: (string | RegExp)[];

  private constructor([first = [""], ...rest]: Piece[]) {
    this.#first = first;
    this.#rest = rest.map((piece, index) =>
      piece.length === 1 ? piece.join("") : searchFor(piece, index === rest.length - 1 ? "$" : ""),
    );
  }

  static parse(pattern: string, variables?: Variables): Glob {
    let piece: Piece = [""];
    const pieces = [piece];
    for (const token of pattern.match(TOKENS) ?? []) {
      if (token === "*") {
        piece = [""];
        pieces.push(piece);
      } else if (token === "?") piece.push("");
      else piece.push(piece.pop() + substitute(token, variables));
    }
    return new Glob(pieces);
  }

  /** Matches all that starts with `prefix`, in which no character is special. */
  static under(prefix: string): Glob {
    return new Glob([[prefix], [""]]);
  }

  /** The literal text that every match starts with. */
  get head(): string {
    return this.#first[0] ?? "";
  }

  matches(text: string): boolean {
    let at = endOf(this.#first, text, 0);
    for (const [index, piece] of this.#rest.entries()) {
      if (at < 0) return false;
      if (typeof piece !== "string") {
        piece.lastIndex = at;
        at = piece.test(text) ? piece.lastIndex : -1;
      } else if (index === this.#rest.length - 1) {
        return text.length - piece.length >= at && text.endsWith(piece);
      } else {
        const found = text.indexOf(piece, at);
        at = found < 0 ? -1 : found + piece.length;
      }
    }
    return at === text.length;
  }

  /** True only if everything that starts with `prefix` matches. */
  covers(prefix: string): boolean {
    return this.#rest.at(-1) === "" && this.matches(prefix);
  }

  /** Whether anything that starts with `prefix` matches. */
  reaches(prefix: string): boolean {
    let remaining = prefix;
    for (const [index, literal] of this.#first.entries()) {
      if (index > 0) remaining = remaining.replace(/^./su, "");
      if (literal.startsWith(remaining)) return true;
      if (!remaining.startsWith(literal)) return false;
      remaining = remaining.slice(literal.length);
    }
    return this.#rest.length > 0;
  }
}

function variableName(token: string): string | null {
  return token.startsWith("${") ? token.slice(2, -1).toLowerCase() : null;
}

function substitute(token: string, variables?: Variables): string {
  return variables?.get(variableName(token) ?? "") ?? token;
}

export function withVariables(text: string, variables?: Variables): string {
  return text.replace(TOKENS, (token) => substitute(token, variables));
}

/** The first `${name}` in `text` that has no value. */
export function unknownVariable(text: string, variables: Variables): string | undefined {
  return text.match(TOKENS)?.find((token) => {
    const name = variableName(token);
    return name !== null && !variables.has(name);
  });
}
