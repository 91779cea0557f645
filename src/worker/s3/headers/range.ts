// Which bytes of an object a request wants: a Range header, a part number, or a copy's source range.

import { VarveError } from "../../../shared/errors.ts";
import type { ByteRange } from "../../core/streams.ts";
import type { PartFacts, Span } from "../../store/excerpts.ts";
import type { Version } from "../../store/model.ts";
import { invalidArgument } from "../errors.ts";
import type { Fields } from "../fields.ts";
import { MAX_PARTS } from "../limits.ts";
import type { S3Request } from "../request.ts";
import { httpDate, quoteEtag } from "./conditions.ts";

const COPY_RANGE_HEADER = "x-amz-copy-source-range";

function unsatisfiable(header: string, size: number): VarveError {
  return new VarveError("InvalidRange", "The requested range is not satisfiable.", {
    details: { RangeRequested: header, ActualObjectSize: String(size) },
    headers: { "content-range": `bytes */${size}` },
  });
}

/** As on AWS, a malformed header or one with several ranges is ignored. */
function byteSpanOf(header = ""): Exclude<Span, { partNumber: number }> | null {
  const [, first, last] = /^bytes=(\d*)-(\d*)$/i.exec(header) ?? [];
  const offsetOf = (digits: string): number => Math.min(Number(digits), Number.MAX_SAFE_INTEGER - 1);
  if (!first) return last ? { lastBytes: offsetOf(last) } : null;
  if (last && Number(last) < Number(first)) return null;
  return { start: offsetOf(first), end: last ? offsetOf(last) + 1 : Number.MAX_SAFE_INTEGER };
}

function validPartNumber(query: Fields): number | null {
  const text = query.get("partNumber") ?? "";
  const number = /^\d{1,5}$/.test(text) ? Number(text) : 0;
  return number >= 1 && number <= MAX_PARTS ? number : null;
}

/**
 * The bytes that a GET may need, so that the look-up fetches only their blobs. Null for all. It never throws, because
 * the caller has not been identified yet.
 */
export function spanToLookUp({ headers, query }: S3Request): Span | null {
  const partNumber = validPartNumber(query);
  if (partNumber !== null) return { partNumber };
  // If-Range may turn the range into the whole object.
  return headers.has("if-range") ? null : byteSpanOf(headers.get("range"));
}

export function copySpanToLookUp({ headers }: S3Request): Span | null {
  return byteSpanOf(headers.get(COPY_RANGE_HEADER));
}

/** Null for the whole object. */
export function requestedRange(headers: Fields, { size, etag, modifiedAt }: Version): ByteRange | null {
  const header = headers.get("range") ?? "";
  const span = byteSpanOf(header);
  const ifRange = headers.get("if-range");
  const isOutdated = ifRange !== undefined && ifRange !== quoteEtag(etag) && ifRange !== httpDate(modifiedAt);
  if (!span || isOutdated) return null;
  // The last bytes of an empty object are all of it, which no Content-Range can say.
  if (size === 0 && "lastBytes" in span && span.lastBytes > 0) return null;

  const offset = "start" in span ? span.start : Math.max(0, size - span.lastBytes);
  const end = "start" in span ? Math.min(size, span.end) : size;
  if (offset >= end) throw unsatisfiable(header, size);
  return { offset, length: end - offset };
}

export function copySourceRange(headers: Fields, size: number): ByteRange {
  const header = headers.get(COPY_RANGE_HEADER);
  if (header === undefined) return { offset: 0, length: size };
  const [, first, last] = /^bytes=(\d+)-(\d+)$/.exec(header) ?? [];
  if (!first || !last || Number(last) < Number(first)) {
    throw invalidArgument(
      COPY_RANGE_HEADER,
      header,
      `${COPY_RANGE_HEADER} must be bytes=first-last, with both offsets.`,
    );
  }
  if (Number(last) >= size) {
    throw invalidArgument(COPY_RANGE_HEADER, header, `The range is not valid for a source of ${size} bytes.`);
  }
  return { offset: Number(first), length: Number(last) - Number(first) + 1 };
}

export function partNumberOf(query: Fields): number {
  const number = validPartNumber(query);
  if (number !== null) return number;
  const message = `The part number must be a whole number from 1 to ${MAX_PARTS}.`;
  throw invalidArgument("partNumber", query.get("partNumber") ?? "", message);
}

/** `part` is what the look-up found for `number`. An object that came in one piece has one part. */
export function partRange(part: PartFacts | null, number: number): ByteRange {
  if (part?.range) return part.range;
  throw new VarveError("InvalidPartNumber", "The requested part number is not satisfiable.", {
    details: { PartNumberRequested: String(number), ActualPartCount: String(part?.count ?? 1) },
  });
}
