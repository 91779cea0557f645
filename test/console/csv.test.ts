import * as fc from "fast-check";
import { expect, it } from "vitest";
import { csvLine } from "../../src/console/audit/csv.ts";

const ENTRY = {
  id: 1,
  time: "2026-01-02T03:04:05.000Z",
  kind: "denial",
  actor: null,
  action: "s3:GetObject",
  target: 'b/say "hi", é',
  ip: "::1",
  request_id: "r",
  count: 2,
  detail: { denied_by: "default" },
} as const;

it("quotes every cell, and leaves harmless text as it is", () => {
  expect(csvLine(ENTRY)).toBe(
    '"2026-01-02T03:04:05.000Z","denial","","s3:GetObject","b/say ""hi"", é","::1","r","2","{""denied_by"":""default""}"\r\n',
  );
});

it("starts no formula, whether a spreadsheet splits at commas, semicolons or tabs", () => {
  const text = fc.string({ unit: fc.constantFrom(...'=+-@＝;," \t\r\n\u200ba'), maxLength: 8 });
  const property = fc.property(text, (target) => {
    const line = csvLine({ ...ENTRY, target }).slice(0, -2);
    const quoted = line.match(/"([^"]|"")*"/g);
    expect(quoted.join(",")).toBe(line);
    for (const cell of [...quoted, ...line.split(/[;\t\r\n]/)])
      expect(cell).not.toMatch(/^[\s"\u200b]*[=+\-@＝]/);
  });
  return fc.assert(property, { numRuns: 1000 });
});
