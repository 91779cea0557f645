import { expect, test } from "vitest";
import { decodeText } from "../../src/shared/text.ts";

const TEXT = '{"name": "Zoë 😀"}';

test.each([
  ["UTF-8", Buffer.from(TEXT)],
  ["UTF-8 with a mark", Buffer.from(`\ufeff${TEXT}`)],
  ["UTF-16LE", Buffer.from(TEXT, "utf16le")],
  ["UTF-16LE with a mark", Buffer.from(`\ufeff${TEXT}`, "utf16le")],
  ["UTF-16BE", Buffer.from(TEXT, "utf16le").swap16()],
  ["UTF-16BE with a mark", Buffer.from(`\ufeff${TEXT}`, "utf16le").swap16()],
])("%s reads as the same text", (_, bytes) => {
  expect(decodeText(bytes)).toBe(TEXT);
});

test("a code page is refused, not guessed", () => {
  expect(() => decodeText(Buffer.from("Zoë!", "latin1"), "The policy")).toThrow(
    "The policy is not valid UTF-8",
  );
});
