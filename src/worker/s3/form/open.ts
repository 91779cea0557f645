// Turns a browser's form into the request that it stands for, so that it takes the same path as a PUT.

import { type Payload, plainPayload } from "../../auth/index.ts";
import type { Chunks } from "../../core/streams.ts";
import { invalidArgument } from "../errors.ts";
import { tagsFromXml } from "../headers/tags.ts";
import { MAX_OBJECT_TAGS } from "../limits.ts";
import { checkKey, type Fields, type S3Request } from "../request.ts";
import { sized } from "../transfer.ts";
import { parseDocument } from "../xml/read.ts";
import { readForm } from "./multipart.ts";
import { checkPolicy } from "./policy.ts";

export interface OpenForm {
  /** As they were sent, for the signature. */
  fields: Fields;
  request: S3Request;
  /** The rest of the body, for a refusal to skip. */
  rest: Chunks;
  /** Holds the form against its policy, which is worth reading only once its signature is good. */
  openFile(): Payload;
}

const FILE_NAME_VARIABLE = /\$\{filename\}/g;

/** Most fields are named after headers. These two are not. */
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

/** Reads up to the file. */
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
    openFile: () => (policy === undefined ? payload : sized(payload, checkPolicy(policy, facts))),
  };
}
