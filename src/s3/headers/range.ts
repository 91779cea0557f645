// Which bytes of an object a request wants: a Range header, a part number, or a copy's source range.

import { VarveError } from "../../core/errors.ts";
import type { ByteRange } from "../../core/streams.ts";
import type { Version } from "../../store/model.ts";
import { invalidArgument } from "../errors.ts";
import { MAX_PARTS } from "../limits.ts";
import type { Fields } from "../request.ts";
import { httpDate, quoteEtag } from "./conditions.ts";

function unsatisfiable(header: string, size: number): VarveError {
  return new VarveError("InvalidRange", "The requested range is not satisfiable.", {
    details: { RangeRequested: header, ActualObjectSize: String(size) },
    headers: { "content-range": `bytes */${size}` },
  });
}

/** Null for the whole object. As on AWS, a malformed header or one with several ranges is ignored. */
export function requestedRange(headers: Fields, version: Version): ByteRange | null {
  const { size, etag, modifiedAt } = version;
  const header = headers.get("range") ?? "";
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header) ?? [];
  if ((!first && !last) || (first && last && Number(last) < Number(first))) return null;
  const ifRange = headers.get("if-range");
  if (ifRange !== undefined && ifRange !== quoteEtag(etag) && ifRange !== httpDate(modifiedAt)) return null;

  const offset = first ? Number(first) : Math.max(0, size - Number(last));
  const end = first && last ? Math.min(size, Number(last) + 1) : size;
  if (offset >= end) throw unsatisfiable(header, size);
  return { offset, length: end - offset };
}

export function copySourceRange(headers: Fields, size: number): ByteRange {
  const name = "x-amz-copy-source-range";
  const header = headers.get(name);
  if (header === undefined) return { offset: 0, length: size };
  const [, first, last] = /^bytes=(\d+)-(\d+)$/.exec(header) ?? [];
  if (!first || !last || Number(last) < Number(first)) {
    throw invalidArgument(name, header, `${name} must be bytes=first-last, with both offsets.`);
  }
  if (Number(last) >= size) throw unsatisfiable(header, size);
  return { offset: Number(first), length: Number(last) - Number(first) + 1 };
}

export function partNumberOf(query: Fields): number {
  const text = query.get("partNumber") ?? "";
  const number = /^\d{1,5}$/.test(text) ? Number(text) : 0;
  if (number >= 1 && number <= MAX_PARTS) return number;
  throw invalidArgument("partNumber", text, `The part number must be a whole number from 1 to ${MAX_PARTS}.`);
}

/** Counts parts by position, as AWS does. An object that came in one piece has one part. */
export function partOf(version: Version, number: number): { range: ByteRange; checksum: string | undefined } {
  const parts = version.attributes.parts ?? [[1, version.size, version.attributes.checksum?.value]];
  const part = parts[number - 1];
  if (!part) {
    throw new VarveError("InvalidPartNumber", "The requested part number is not satisfiable.", {
      details: { PartNumberRequested: String(number), ActualPartCount: String(parts.length) },
    });
  }
  const offset = parts.slice(0, number - 1).reduce((total, [, size]) => total + size, 0);
  return { range: { offset, length: part[1] }, checksum: part[2] };
}
