// Splitting a command line as a POSIX shell does, with quotes and backslashes but without expansions.

/** A quote that is still open runs to the end, as in a line that is being typed. */
const WORD = /(?:[^\s"'\\]|\\.?|"(?:\\.|[^"\\])*"?|'[^']*'?)+/gs;
const QUOTED = /\\(.?)|"((?:\\.|[^"\\])*)"?|'([^']*)'?/gs;

export function unquote(word: string): string {
  return word.replace(
    QUOTED,
    (_, escaped?: string, double?: string, single?: string) =>
      escaped ?? double?.replace(/\\(["\\$`])/g, "$1") ?? single ?? "",
  );
}

export function shellWords(line: string): string[] {
  return (line.match(WORD) ?? []).map(unquote);
}
