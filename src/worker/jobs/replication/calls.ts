// The S3 operations that replication uses.

import { escapeComponent } from "../../../contract/escaping.ts";
import { childrenOf, numberOf, textOf, writeXml } from "../../../contract/xml.ts";
import { hasCode } from "../../../shared/errors.ts";
import { SECOND } from "../../../shared/time.ts";
import type { Tag, Version } from "../../store/model.ts";
import { type Copy, REPLICA_HEADER } from "../../store/replication/copies.ts";
import type { OpenUpload } from "../../store/replication/queue.ts";
import { versionIdOf } from "../../store/versions.ts";
import { ifAbsent, ifRefused, notS3, type Payload, refusalOf, type Sender, unsupported } from "./remote.ts";

/** Some servers copy the parts together before they answer. */
const COMPLETE_IDLE_MS = 45 * SECOND;
const PROBE_IDLE_MS = 10 * SECOND;
/** These say how Varve was asked to keep an object, which the target decides for itself. */
const LOCAL_HEADERS = ["x-amz-server-side-encryption", "x-amz-storage-class"];

export const METADATA_PREFIX = "x-amz-meta-";

export type Receipt = Pick<Copy, "etag" | "versionId">;
type Stamped = Pick<Version, "key" | "seq">;
type SentVersion = Stamped & Pick<Version, "tags" | "attributes">;

function stamp(seq: number): Record<string, string> {
  return { [REPLICA_HEADER]: versionIdOf(seq, 0) };
}

export function bareEtag(etag: string): string {
  return etag.replace(/^W\/|"/g, "");
}

function etagIn(text: string | null | undefined): string {
  if (!text) throw notS3("ETag");
  return bareEtag(text);
}

function receiptOf(etag: string | null | undefined, headers: Headers): Receipt {
  const versionId = headers.get("x-amz-version-id") ?? "null";
  return { etag: etagIn(etag), versionId: versionId === "null" ? undefined : versionId };
}

/** The headers and metadata that a copy must have. */
export function sentHeaders({ attributes }: SentVersion): [name: string, value: string][] {
  return [
    ...Object.entries(attributes.headers).filter(([name]) => !LOCAL_HEADERS.includes(name)),
    ...Object.entries(attributes.metadata).map(([name, value]): [string, string] => [
      METADATA_PREFIX + name,
      value,
    ]),
  ];
}

function objectHeaders(version: SentVersion, storageClass: string | undefined): Record<string, string> {
  const tagging = version.tags.map((tag) => tag.map(escapeComponent).join("=")).join("&");
  return {
    ...Object.fromEntries(sentHeaders(version)),
    ...(tagging && { "x-amz-tagging": tagging }),
    ...(storageClass && { "x-amz-storage-class": storageClass }),
    ...stamp(version.seq),
  };
}

export async function putObject(
  remote: Sender,
  version: SentVersion,
  storageClass: string | undefined,
  body: Payload,
): Promise<Receipt> {
  const call = {
    method: "PUT",
    key: version.key,
    headers: objectHeaders(version, storageClass),
    body,
  } as const;
  const { headers } = await remote.send(call);
  return receiptOf(headers.get("etag"), headers);
}

export async function createUpload(
  remote: Sender,
  version: SentVersion,
  storageClass: string | undefined,
): Promise<OpenUpload> {
  const { key, seq } = version;
  const headers = objectHeaders(version, storageClass);
  const id = textOf(
    (await remote.send({ method: "POST", key, query: { uploads: "" }, headers })).root,
    "UploadId",
  );
  if (!id) throw notS3("UploadId");
  return { seq, id, isTagged: version.tags.length > 0, etags: [] };
}

/** Sends the part that comes next, and gives its ETag. */
export async function putPart(
  remote: Sender,
  key: string,
  upload: OpenUpload,
  body: Payload,
): Promise<string> {
  const query = { partNumber: upload.etags.length + 1, uploadId: upload.id };
  return etagIn((await remote.send({ method: "PUT", key, query, body })).headers.get("etag"));
}

export async function completeUpload(remote: Sender, key: string, upload: OpenUpload): Promise<Receipt> {
  const parts = upload.etags.map((etag, index) => ({ PartNumber: index + 1, ETag: `"${etag}"` }));
  const { root, headers } = await remote.send({
    method: "POST",
    key,
    query: { uploadId: upload.id },
    headers: { ...stamp(upload.seq), "content-type": "application/xml" },
    body: writeXml("CompleteMultipartUpload", { Part: parts }),
    idleMs: COMPLETE_IDLE_MS,
  });
  if (root?.name !== "CompleteMultipartUploadResult") throw notS3("CompleteMultipartUploadResult");
  // Some servers leave the ETag empty here.
  const etag = textOf(root, "ETag") || (await headObject(remote, key))?.get("etag");
  return receiptOf(etag, headers);
}

export async function abortUpload(remote: Sender, key: string, uploadId: string): Promise<void> {
  await remote.send({ method: "DELETE", key, query: { uploadId } }).catch(ifAbsent);
}

export async function deleteObject(remote: Sender, { key, seq }: Stamped): Promise<void> {
  await remote.send({ method: "DELETE", key, headers: stamp(seq) }).catch(ifAbsent);
}

export async function headObject(remote: Sender, key: string): Promise<Headers | null> {
  return (await remote.send({ method: "HEAD", key }).catch(ifAbsent))?.headers ?? null;
}

export async function putTags(
  remote: Sender,
  { key, seq, tags }: Stamped & Pick<Version, "tags">,
  versionId: string | undefined,
): Promise<void> {
  const body = writeXml("Tagging", { TagSet: { Tag: tags.map(([Key, Value]) => ({ Key, Value })) } });
  const call = { key, query: { tagging: "", versionId }, headers: stamp(seq) };
  // Some servers cannot delete tags, and others take no empty set.
  if (tags.length === 0 && (await remote.send({ ...call, method: "DELETE" }).catch(ifRefused)) !== "refused")
    return;
  await remote.send({ ...call, method: "PUT", body });
}

/**
 * Throws if the server lacks tagging and answers with the object. It would take `putTags` for an upload or a
 * deletion.
 */
export async function getTags(remote: Sender, key: string, versionId?: string): Promise<Tag[]> {
  const { root, headers } = await remote
    .send({ method: "GET", key, query: { tagging: "", versionId } })
    .catch((error: unknown) => {
      throw hasCode(error, "MaxMessageLengthExceeded") ? unsupported("tags") : error;
    });
  // Without any tags, Ceph answers with no document.
  if (root?.name !== "Tagging" && headers.has("etag")) throw unsupported("tags");
  const tags = childrenOf(childrenOf(root, "TagSet")[0], "Tag");
  return tags.map((tag) => [textOf(tag, "Key") ?? "", textOf(tag, "Value") ?? ""]);
}

export interface RemoteObject {
  key: string;
  size: number;
  etag: string;
}

export async function listObjects(
  remote: Sender,
  { prefix, after, limit, ...limits }: { prefix: string; after: string; limit: number; idleMs?: number },
): Promise<{ objects: RemoteObject[]; isTruncated: boolean }> {
  const { root } = await remote.send({
    ...limits,
    method: "GET",
    query: {
      "list-type": 2,
      "encoding-type": "url",
      "max-keys": limit,
      prefix: prefix || undefined,
      "start-after": after || undefined,
    },
  });
  if (root?.name !== "ListBucketResult") throw notS3("ListBucketResult");
  const isEscaped = textOf(root, "EncodingType") === "url";
  const objects = childrenOf(root, "Contents").map((entry) => {
    const key = textOf(entry, "Key") ?? "";
    return {
      key: isEscaped ? decodeURIComponent(key.replaceAll("+", " ")) : key,
      size: numberOf(entry, "Size") ?? 0,
      etag: bareEtag(textOf(entry, "ETag") ?? ""),
    };
  });
  return { objects, isTruncated: textOf(root, "IsTruncated") === "true" };
}

/** Fails unless the target is there, knows the key and has the bucket. A key that may only write is fine. */
export async function probe(remote: Sender): Promise<void> {
  await listObjects(remote, { prefix: "", after: "", limit: 1, idleMs: PROBE_IDLE_MS }).catch(
    (error: unknown) => {
      if (refusalOf(error)?.code !== "AccessDenied") throw error;
    },
  );
}
