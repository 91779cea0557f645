// Turns a browser's POST form into an `S3Request` with a key and headers, so that it takes the same path as a PUT.

import { type Payload, plainPayload } from "../../auth/index.ts";
import type { Chunks } from "../../core/streams.ts";
import { invalidArgument } from "../errors.ts";
import type { Fields } from "../fields.ts";
import { tagsFromXml } from "../headers/tags.ts";
import { limitSize } from "../incoming.ts";
import { MAX_OBJECT_TAGS } from "../limits.ts";
import { checkKey, type S3Request } from "../request.ts";
import { parseDocument } from "../xml/read.ts";
import { readForm } from "./form-data.ts";
import { checkPolicy } from "./policy.ts";

export interface OpenForm {
  /** As they were sent, for the signature. */
  fields: Fields;
  request: S3Request;
  /** The unread rest of the body, to discard if the request is refused. */
  rest: Chunks;
  /** Checks the form against its policy, and returns the file. Call it only after the signature has been verified. */
  openFile(): Payload;
}

const FILE_NAME_VARIABLE = /\$\{filename\}/g;

/** Most fields have the names of headers already. `acl` and `tagging` are translated. */
function asHeaders(fields: Fields): Fields {
  const headers = new Map(fields);
  const acl = fields.get("acl");
  if (acl !== undefined) headers.set("x-amz-acl", acl);
  const tagging = fields.get("tagging");
  if (tagging) {
    const tags = tagsFromXml(parseDocument(tagging, "Tagging"), MAX_OBJECT_TAGS);
    headers.set("x-amz-tagging", String(new URLSearchParams(tags)));
  }
  return headers;
}

/** Reads the fields, and stops where the file begins. */
export async function openForm(posted: S3Request): Promise<OpenForm> {
  const body = plainPayload(posted.exchange.request);
  const { fields, fileName, file } = await readForm(posted.headers.get("content-type") ?? "", body.chunks);
  // Some browsers send the whole path.
  const baseName = fileName.split(/[/\\]/).at(-1) ?? "";
  const key = checkKey(fields.get("key")?.replace(FILE_NAME_VARIABLE, () => baseName) ?? "");
  if (key === "") throw invalidArgument("key", "", 'A form needs a field named "key" before its file.');

  const payload = { chunks: file, length: null, sha256: null, trailers: new Map() };
  const policy = fields.get("policy");
  const facts = new Map([...fields, ["key", key], ["bucket", posted.bucketName]]);
  return {
    fields,
    rest: file,
    request: { ...posted, key, query: new Map(), headers: asHeaders(fields) },
    openFile: () => (policy === undefined ? payload : limitSize(payload, checkPolicy(policy, facts))),
  };
}
