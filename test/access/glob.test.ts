import * as fc from "fast-check";
import { expect, test } from "vitest";
import { Glob } from "../../src/worker/access/glob.ts";

function textOf(...characters: string[]) {
  return fc.string({ unit: fc.constantFrom(...characters), maxLength: 7 });
}

const texts = textOf("a", "b", "/", ".", "😀", "\n");
const patterns = textOf("a", "b", "/", ".", "😀", "*", "?");

/** The definition, one character at a time. */
function slowlyMatches([head, ...pattern]: string[], text: string[]): boolean {
  if (head === undefined) return text.length === 0;
  if (head === "*" && slowlyMatches(pattern, text)) return true;
  if (text.length === 0) return false;
  if (head === "*") return slowlyMatches([head, ...pattern], text.slice(1));
  return (head === "?" || head === text[0]) && slowlyMatches(pattern, text.slice(1));
}

test("matches what the definition matches", async () => {
  await fc.assert(
    fc.property(patterns, texts, (pattern, text) => {
      expect(Glob.parse(pattern).matches(text)).toBe(slowlyMatches([...pattern], [...text]));
    }),
    { numRuns: 5000 },
  );
});

test("never misjudges what lies under a prefix", async () => {
  await fc.assert(
    fc.property(patterns, texts, texts, (pattern, prefix, rest) => {
      const glob = Glob.parse(pattern);
      if (glob.matches(prefix + rest)) {
        expect(glob.reaches(prefix)).toBe(true);
        expect((prefix + rest).startsWith(glob.head)).toBe(true);
      } else expect(glob.covers(prefix)).toBe(false);
    }),
    { numRuns: 5000 },
  );
});

test("finishes on patterns that make backtracking matchers run for ever", () => {
  const text = "a".repeat(1024);
  expect(Glob.parse(`${"*a".repeat(500)}b`).matches(text)).toBe(false);
  expect(Glob.parse(`${"*a?".repeat(300)}b`).matches(text)).toBe(false);
  expect(Glob.parse("*a?".repeat(300)).matches(text)).toBe(true);
});

test("takes a variable's value and a literal prefix as plain text", () => {
  const glob = Glob.parse("home/$".concat("{Who}/*"), new Map([["who", "a*"]]));
  expect([glob.matches("home/a*/x"), glob.matches("home/ab/x")]).toEqual([true, false]);
  expect([Glob.under("a?/").matches("a?/x"), Glob.under("a?/").matches("ab/x")]).toEqual([true, false]);
});
