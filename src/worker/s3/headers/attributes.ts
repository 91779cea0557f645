// Reads the headers and user metadata that are stored with an object. They may come from a form or a URL, which allow
// any text, so each value is checked to be valid in a response header.

import { VarveError } from "../../../shared/errors.ts";
import { utf8 } from "../../core/bytes.ts";
import type { Attributes, Bucket } from "../../store/model.ts";
import { invalidArgument } from "../errors.ts";
import { exactChoice, type Fields, listItems } from "../fields.ts";
import { MAX_METADATA_BYTES, MAX_STORED_HEADER_BYTES } from "../limits.ts";

export const METADATA_PREFIX = "x-amz-meta-";
export const ENCRYPTION_HEADER = "x-amz-server-side-encryption";
const STORAGE_CLASS_HEADER = "x-amz-storage-class";

/** A read may override each of these with a `response-` parameter. */
export const CONTENT_HEADERS = [
  "cache-control",
  "content-disposition",
  "content-encoding",
  "content-language",
  "content-type",
  "expires",
];

/** These say how an object is kept, so a copy takes them from its request and never from its source. */
export const STORAGE_HEADERS = [ENCRYPTION_HEADER, STORAGE_CLASS_HEADER, "x-amz-website-redirect-location"];

/** Kept as a label only. Archive classes are refused: their clients expect to restore before reading. */
const STORAGE_CLASSES = [
  "STANDARD",
  "REDUCED_REDUNDANCY",
  "STANDARD_IA",
  "ONEZONE_IA",
  "INTELLIGENT_TIERING",
  "GLACIER_IR",
];

export function isHeaderName(name: string): boolean {
  return /^[\w!#$%&'*+.^`|~-]+$/.test(name);
}

export function checkHeaderValue(name: string, value: string): string {
  if (!/[\0\r\n]/.test(value)) return value;
  throw invalidArgument(name, value, `${name} cannot hold a line break or a NUL.`);
}

/** `aws-chunked` described the request's framing, not the object. */
function withoutFraming(encoding: string): string {
  if (!/aws-chunked/i.test(encoding)) return encoding;
  return listItems(encoding)
    .filter((coding) => coding.toLowerCase() !== "aws-chunked")
    .join(", ");
}

function byteLength(entries: readonly [string, string][]): number {
  return utf8(entries.flat().join("")).length;
}

function storedHeaders(fields: Fields): Record<string, string> {
  const headers = new Map<string, string>();
  for (const name of [...CONTENT_HEADERS, ...STORAGE_HEADERS]) {
    const sent = checkHeaderValue(name, fields.get(name) ?? "");
    const value = name === "content-encoding" ? withoutFraming(sent) : sent;
    if (value !== "") headers.set(name, value);
  }
  exactChoice(headers, ENCRYPTION_HEADER, ["AES256"]);
  const storageClass = headers.get(STORAGE_CLASS_HEADER) ?? "STANDARD";
  if (!STORAGE_CLASSES.includes(storageClass)) {
    throw new VarveError(
      "InvalidStorageClass",
      `The storage class must be one of ${STORAGE_CLASSES.join(", ")}.`,
    );
  }
  if (storageClass === "STANDARD") headers.delete(STORAGE_CLASS_HEADER);
  if (byteLength([...headers]) > MAX_STORED_HEADER_BYTES) {
    throw new VarveError(
      "MetadataTooLarge",
      `Content headers have at most ${MAX_STORED_HEADER_BYTES} bytes.`,
    );
  }
  return Object.fromEntries(headers);
}

function userMetadata(fields: Fields): Record<string, string> {
  const entries = [...fields]
    .filter(([name]) => name.startsWith(METADATA_PREFIX))
    .map(([name, value]): [string, string] => {
      if (!isHeaderName(name)) throw invalidArgument(name, value, "A metadata name must be a header name.");
      return [name.slice(METADATA_PREFIX.length), checkHeaderValue(name, value)];
    });
  if (byteLength(entries) > MAX_METADATA_BYTES) {
    throw new VarveError("MetadataTooLarge", `User metadata has at most ${MAX_METADATA_BYTES} bytes.`);
  }
  return Object.fromEntries(entries);
}

export function attributesFrom(fields: Fields, { config }: Bucket): Attributes {
  const byDefault = config.encryption?.algorithm;
  return {
    headers: { ...(byDefault && { [ENCRYPTION_HEADER]: byDefault }), ...storedHeaders(fields) },
    metadata: userMetadata(fields),
  };
}

export function storageClassOf({ headers }: Attributes): string {
  return headers[STORAGE_CLASS_HEADER] ?? "STANDARD";
}

/** Echoes that the client or the bucket asked for server-side encryption. */
export function encryptionHeaders({ headers }: Attributes): Record<string, string> {
  const asked = headers[ENCRYPTION_HEADER];
  return asked ? { [ENCRYPTION_HEADER]: asked } : {};
}
