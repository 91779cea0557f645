import { childrenOf, textOf, writeXml } from "../contract/xml.ts";
import { fitsInXml } from "../contract/xml-characters.ts";
import { bareEtag } from "./attributes.ts";
import type { Client } from "./client.ts";
import { forEachConcurrently } from "./concurrency.ts";
import { utf8 } from "./encoding.ts";
import { isClientError } from "./errors.ts";
import { type BypassOptions, bypassHeaders } from "./lock-headers.ts";
import { bucketPath, type ObjectRef, objectPath } from "./paths.ts";
import { documentBody, sendForHeaders, sendForXml } from "./request.ts";

const MAX_KEYS_PER_DELETE = 1000;
/**
 * XML escaping can make a key five times as long, and 1,000 such keys would exceed a server's limit on the
 * body.
 */
const MAX_ESCAPED_KEY_BYTES = 2048;
const PARALLEL_DELETES = 4;

type Name = Omit<ObjectRef, "bucket">;

export interface DeleteOptions extends BypassOptions {
  /** Delete only if the key's current ETag is this one. A key that is gone then gives `NoSuchKey`. */
  ifMatch?: string | undefined;
}

/** Succeeds if the key is already gone, as in S3. */
export async function deleteObject(
  client: Client,
  ref: ObjectRef,
  { ifMatch, ...options }: DeleteOptions = {},
): Promise<void> {
  await sendForHeaders(client, {
    method: "DELETE",
    path: objectPath(client, ref),
    query: { versionId: ref.versionId },
    headers: {
      ...bypassHeaders(options),
      ...(ifMatch !== undefined && { "if-match": `"${bareEtag(ifMatch)}"` }),
    },
  });
}

export interface DeleteFailure {
  key: string;
  /** If the deletion named one. */
  versionId?: string;
  code: string;
  message: string;
}

/** Most servers refuse a whole batch for one key that XML forbids. */
function suitsBatch({ key }: Name): boolean {
  return fitsInXml(key) && utf8(writeXml("Key", key)).length <= MAX_ESCAPED_KEY_BYTES;
}

async function deleteBatch(
  client: Client,
  bucket: string,
  batch: Name[],
  options: BypassOptions,
): Promise<DeleteFailure[]> {
  const xml = writeXml("Delete", {
    Quiet: true,
    Object: batch.map(({ key, versionId }) => ({ Key: key, VersionId: versionId })),
  });
  const call = { method: "POST", path: bucketPath(client, bucket), query: { delete: "" } };
  const { body, headers } = await documentBody(xml);
  const { root } = await sendForXml(client, {
    ...call,
    body,
    headers: { ...headers, ...bypassHeaders(options) },
  });
  return childrenOf(root, "Error").map((error) => {
    const [key = "", code = "", message = code] = ["Key", "Code", "Message"].map((name) =>
      textOf(error, name),
    );
    const versionId = textOf(error, "VersionId");
    return { key, ...(versionId && { versionId }), code, message };
  });
}

/** Deletes any number of keys or versions, and gives those that could not be deleted. */
export async function deleteObjects(
  client: Client,
  bucket: string,
  objects: readonly Name[],
  options: BypassOptions = {},
): Promise<DeleteFailure[]> {
  const failures: DeleteFailure[] = [];
  const batched = objects.filter(suitsBatch);
  for (let start = 0; start < batched.length; start += MAX_KEYS_PER_DELETE) {
    failures.push(
      ...(await deleteBatch(client, bucket, batched.slice(start, start + MAX_KEYS_PER_DELETE), options)),
    );
  }
  const singles = objects.filter((name) => !suitsBatch(name));
  await forEachConcurrently(singles, PARALLEL_DELETES, (name) =>
    deleteObject(client, { ...name, bucket }, options).catch((error: unknown) => {
      if (!isClientError(error, "AccessDenied", "InvalidArgument", "KeyTooLongError")) throw error;
      const { key, versionId } = name;
      failures.push({ key, ...(versionId && { versionId }), code: error.code, message: error.message });
    }),
  );
  return failures;
}
