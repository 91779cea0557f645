import { expect, test } from "vitest";
import { visibleText } from "../../src/contract/visible-text.ts";

test.each([
  ["invoice\u202efdp.exe", "invoice<U+202E>fdp.exe"],
  ["\u2066a\u2069\u200f\u061c", "<U+2066>a<U+2069><U+200F><U+061C>"],
  ["pay\u200bpal\u00ad\ufeff\u2060", "pay<U+200B>pal<U+00AD><U+FEFF><U+2060>"],
  ["a\u200db\u200cc\ufe0f1\ufe0f", "a<U+200D>b<U+200C>c<U+FE0F>1<U+FE0F>"],
  ["a.pdf\u3164\u2800.exe", "a.pdf<U+3164><U+2800>.exe"],
  ["a\n\x1b\x9b\u2028\ud800", "a<U+000A><U+001B><U+009B><U+2028><U+D800>"],
  ["🏴\u{e0068}\u{e0069}\u{e007f}", "🏴<U+E0068><U+E0069><U+E007F>"],
  ["😀\u200d.txt", "😀<U+200D>.txt"],
  ["❤\ufe0f\ufe0f", "❤\ufe0f<U+FE0F>"],
  ["می\u200c\u200cخ", "می\u200c<U+200C>خ"],
])("spells out what cannot be seen in %j", (text, shown) => {
  expect(visibleText(text)).toBe(shown);
});

test.each([
  "résumé 2024 (final).pdf",
  "דוח שנתי.pdf",
  "می\u200cخواهم.txt",
  "क्\u200dष",
  "葛\u{e0100}城",
  "👨\u200d👩\u200d👧 👩🏽\u200d💻 🏳\ufe0f\u200d🌈 1\ufe0f\u20e3 🇳🇿",
  "🏴\u{e0067}\u{e0062}\u{e0073}\u{e0063}\u{e0074}\u{e007f}",
])("leaves %j readable", (text) => {
  expect(visibleText(text)).toBe(text);
});
