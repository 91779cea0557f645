import * as fc from "fast-check";
import { expect, it } from "vitest";
import { zipChunks } from "../../src/console/zip/format.ts";
import { zipNamer } from "../../src/console/zip/names.ts";

it.each([
  ["docs/a b (1).tar.gz", "docs/a b (1).tar.gz"],
  [".git/é🦆", ".git/é🦆"],
  ["../../etc/passwd", "__/__/etc/passwd"],
  ["/root//x", "_/root/_/x"],
  ["C:\\x\\..\\y", "C__x_.._y"],
  ["nul.txt", "_nul.txt"],
  ["invoice\u202efdp.exe", "invoice_U+202E_fdp.exe"],
  [`${"é".repeat(200)}.log`, `${"é".repeat(118)}.log`],
])("gives path %# a safe name", (path, name) => {
  expect(zipNamer()(path)).toBe(name);
});

it("tells apart names that a disk would take for one", () => {
  const paths = ["README.md", "Readme.md", "report", "report/a", "report/b", "é", "e\u0301"];
  expect(paths.map(zipNamer())).toEqual([
    "README.md",
    "Readme (2).md",
    "report",
    "report (2)/a",
    "report (2)/b",
    "é",
    "e\u0301 (2)",
  ]);
});

it("never lets one file escape, replace another or stand where a folder is", () => {
  const path = fc.string({ unit: fc.constantFrom(..."aA./\\_ :", " (2)"), minLength: 1, maxLength: 6 });
  const property = fc.property(fc.uniqueArray(path, { maxLength: 30 }), (paths) => {
    const names = paths.map(zipNamer()).map((name) => name.toLowerCase());
    expect(new Set(names).size).toBe(names.length);
    for (const name of names) {
      expect(name).not.toMatch(/^\/|\/\/|[\\:]|[. ](\/|$)/);
      expect(names.filter((other) => other.startsWith(`${name}/`))).toEqual([]);
    }
  });
  return fc.assert(property);
});

it.each(["x", "xyz"])("writes no directory when a file of two bytes turns out to be %j", async (body) => {
  const written: Uint8Array[] = [];
  async function write() {
    const entries = [{ name: "a", size: 2, modified: new Date() }];
    for await (const chunk of zipChunks(entries, () => [Buffer.from(body)])) written.push(chunk);
  }
  await expect(write()).rejects.toThrow("a changed while");
  expect(Buffer.concat(written).includes("PK\x01\x02")).toBe(false);
});
