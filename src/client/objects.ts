// Single objects: HEAD, copy, tags and ACLs.

import { childrenOf, textOf, writeXml } from "../contract/xml.ts";
import {
  bareEtag,
  conditionHeaders,
  metadataHeadersOf,
  type ObjectHead,
  readHead,
  verbatimHeaders,
  type WriteConditions,
  type WriteOptions,
  writeHeaders,
} from "./attributes.ts";
import type { Client } from "./client.ts";
import { isClientError, VarveClientError } from "./errors.ts";
import { type Written, writeInParts } from "./multipart.ts";
import { bucketPath, escapeComponent, type ObjectRef, objectPath } from "./paths.ts";
import { type Cancellable, documentBody, sendForHeaders, sendForXml } from "./request.ts";
import { partSizeFor } from "./upload.ts";

/** S3 copies no more in one request. */
const MAX_COPY_BYTES = 5 * 1024 ** 3;
const COPY_PART_BYTES = 512 * 1024 ** 2;

export interface HeadOptions extends Cancellable {
  /** The `content-length` among the headers is then that part's. */
  partNumber?: number;
}

export async function headObject(
  client: Client,
  ref: ObjectRef,
  { partNumber, signal }: HeadOptions = {},
): Promise<ObjectHead> {
  try {
    const headers = await sendForHeaders(client, {
      method: "HEAD",
      path: objectPath(client, ref),
      query: { versionId: ref.versionId, partNumber },
      headers: { "x-amz-checksum-mode": "ENABLED" },
      signal,
    });
    return readHead(headers);
  } catch (error) {
    if (!isClientError(error, "NotFound")) throw error;
    throw new VarveClientError("NoSuchKey", `s3://${ref.bucket}/${ref.key} does not exist.`, error);
  }
}

export interface CopyOptions extends WriteOptions, WriteConditions, Cancellable {
  /** Copy only if the source's ETag is this one. */
  sourceEtag?: string | undefined;
  /** By lower-case name. They take the place of all the source's content headers and metadata. */
  rawHeaders?: Record<string, string> | undefined;
}

/**
 * Copies within one server, at any size. Attributes that are given replace the source's; the others and
 * the tags are kept. Copying an old version onto its own key restores it.
 */
export async function copyObject(
  client: Client,
  from: ObjectRef,
  to: ObjectRef,
  options: CopyOptions = {},
): Promise<Written> {
  const { signal, rawHeaders } = options;
  const head = await headObject(client, from, options);
  const { size, etag, attributes } = head;
  const path = objectPath(client, to);
  const version = from.versionId === undefined ? "" : `?versionId=${escapeComponent(from.versionId)}`;
  const source = {
    "x-amz-copy-source": objectPath({ ...client, s3Path: "" }, from) + version,
    "x-amz-copy-source-if-match": `"${bareEtag(options.sourceEtag ?? etag)}"`,
  };
  const given = writeHeaders(options);
  const kept = rawHeaders
    ? verbatimHeaders(rawHeaders)
    : {
        ...writeHeaders({ ...attributes, metadata: undefined }),
        ...(!options.metadata && metadataHeadersOf(head)),
      };
  const merged = { ...kept, ...given };
  const conditions = conditionHeaders(options);

  if (size <= MAX_COPY_BYTES) {
    const replaces =
      rawHeaders ||
      Object.keys(given).some((name) => !/^x-(varve-|amz-acl|amz-tagging|amz-object-lock-)/.test(name));
    const headers = {
      ...source,
      ...conditions,
      ...(replaces ? { ...merged, "x-amz-metadata-directive": "REPLACE" } : given),
      ...(options.tags && { "x-amz-tagging-directive": "REPLACE" }),
    };
    // A conditional write is not retried: if only its answer was lost, the retry would fail the condition
    // against its own first write.
    const once = Object.keys(conditions).length > 0;
    const answer = await sendForXml(client, { method: "PUT", path, headers, signal, once });
    const versionId = answer.headers.get("x-amz-version-id") ?? undefined;
    return { etag: bareEtag(textOf(answer.root, "ETag")), size, versionId };
  }

  const partSize = partSizeFor(size, COPY_PART_BYTES);
  const written = await writeInParts(client, {
    path,
    headers: { ...merged, ...writeHeaders({ tags: options.tags ?? (await getObjectTags(client, from)) }) },
    conditions,
    concurrency: 2,
    signal,
    pieces: Array.from({ length: Math.ceil(size / partSize) }, (_, index) => index * partSize),
    async sendPart(offset, query) {
      const range = `bytes=${offset}-${Math.min(size, offset + partSize) - 1}`;
      const headers = { ...source, "x-amz-copy-source-range": range };
      const { root } = await sendForXml(client, { method: "PUT", path, query, headers, signal });
      return bareEtag(textOf(root, "ETag"));
    },
  });
  return { ...written, size };
}

export async function getObjectTags(client: Client, ref: ObjectRef): Promise<Record<string, string>> {
  const query = { tagging: "", versionId: ref.versionId };
  const { root } = await sendForXml(client, { method: "GET", path: objectPath(client, ref), query });
  const tags = childrenOf(childrenOf(root, "TagSet")[0], "Tag");
  return Object.fromEntries(tags.map((tag) => [textOf(tag, "Key") ?? "", textOf(tag, "Value") ?? ""]));
}

/** Replaces all its tags. */
export async function setObjectTags(
  client: Client,
  ref: ObjectRef,
  tags: Record<string, string>,
): Promise<void> {
  const xml = writeXml("Tagging", {
    TagSet: { Tag: Object.entries(tags).map(([Key, Value]) => ({ Key, Value })) },
  });
  const query = { tagging: "", versionId: ref.versionId };
  await sendForHeaders(client, {
    method: "PUT",
    path: objectPath(client, ref),
    query,
    ...(await documentBody(xml)),
  });
}

/** Sets a canned ACL, such as `public-read`. Without a key it is the bucket's. */
export async function setAcl(
  client: Client,
  { bucket, key, versionId }: Omit<ObjectRef, "key"> & { key?: string | undefined },
  acl: string,
): Promise<void> {
  const path = key === undefined ? bucketPath(client, bucket) : objectPath(client, { bucket, key });
  await sendForHeaders(client, {
    method: "PUT",
    path,
    query: { acl: "", versionId },
    headers: { "x-amz-acl": acl },
  });
}
