// Copying and moving one file on the server.

import {
  type CopyOptions,
  copyObject,
  deleteObject,
  getObjectInfo,
  getObjectTags,
  isClientError,
  type ObjectInfo,
  type ObjectRef,
} from "../../client/index.ts";
import type { OwnershipChange } from "../../contract/access.ts";
import type { OwnershipInfo } from "../../contract/storage.ts";
import { client, send } from "../lib/api.ts";
import { messageOf } from "../lib/format.ts";

type Labels = Pick<ObjectInfo, "headers" | "metadata">;

function headersOf({ headers, metadata }: Labels): Record<string, string> {
  const named = Object.entries(metadata).map(([name, value]) => [`x-amz-meta-${name}`, value]);
  return { ...headers, ...Object.fromEntries(named) };
}

const CHANGED = "It was changed meanwhile.";

/** Null for what the caller may not see, or is not there. */
function ifVisible<T>(answer: Promise<T>): Promise<T | null> {
  return answer.catch((error) =>
    isClientError(error, "AccessDenied", "NoSuchKey") ? null : Promise.reject(error),
  );
}

/** For a step after the copy, so that its failure says that there are now two files. */
function leftBehind(cause: unknown): never {
  const why = isClientError(cause, "PreconditionFailed") ? CHANGED : messageOf(cause);
  throw new Error(`It was copied, but not removed from here. ${why}`, { cause });
}

/** A copy can name a mode and a group, but neither an owner nor that the file follows its bucket. */
async function completeOwnership(file: ObjectRef, { owner, inherited }: OwnershipInfo): Promise<void> {
  const hasOwner = (await getObjectInfo(client, file)).ownership?.owner === owner;
  if (hasOwner && !inherited) return;
  const change: OwnershipChange = { ...file, ...(!hasOwner && { owner }), ...(inherited && { mode: null }) };
  await send("PATCH", ["ownership"], change);
}

/** Writing over a file that has a mode of its own keeps its owner, group and mode. */
async function hasOwnMode(file: ObjectRef): Promise<boolean> {
  return (await ifVisible(getObjectInfo(client, file)))?.ownership?.inherited === false;
}

/**
 * A copy that is to take its source's place. S3 would give it the access of a new upload, which could shut its
 * readers out or let others in, so the source's ACL, owner, group and mode go with it.
 */
async function copyInPlaceOf(source: ObjectInfo, to: ObjectRef, options: CopyOptions): Promise<void> {
  const from = { bucket: source.bucket, key: source.key };
  const { ownership } = source;
  // A copy leaves out tags that the caller may not read, and says nothing.
  const tags = await ifVisible(getObjectTags(client, from));
  if (!ownership || !tags) throw new Error("You may not read its tags or its ACL, so they would be lost.");
  const { acl, group, mode, inherited } = ownership;
  // Naming a mode takes a right of its own, so it is done only where the copy would get another.
  const moves = to.bucket !== from.bucket || to.key !== from.key;
  const namesMode = moves && (!inherited || (!options.ifAbsent && (await hasOwnMode(to))));
  const { etag } = await copyObject(client, from, to, {
    ...options,
    sourceEtag: source.etag,
    acl: acl === "private" ? undefined : acl,
    rawHeaders: {
      ...options.rawHeaders,
      ...(namesMode && { "x-varve-mode": mode, "x-varve-group": group ?? "" }),
    },
  });
  if (!etag) throw new Error("The server did not confirm the copy.");
  if (namesMode) await completeOwnership(to, ownership).catch(leftBehind);
}

/** S3 changes metadata only by copying a file onto itself. It fails if the file is no longer as it was `shown`. */
export async function relabel(shown: ObjectInfo, labels: Labels): Promise<void> {
  const file = { bucket: shown.bucket, key: shown.key };
  const current = await getObjectInfo(client, file);
  // Another edit of the metadata leaves the ETag as it was.
  if (current.etag !== shown.etag || current.last_modified !== shown.last_modified)
    throw new Error(`${CHANGED} Close this and edit it again.`);
  await copyInPlaceOf(current, file, { ifMatch: shown.etag, rawHeaders: headersOf(labels) });
}

export interface Journey {
  from: ObjectRef;
  to: ObjectRef;
}

/** Gives false, and changes nothing, if the destination exists and `replace` is not set. */
export async function carry(
  { from, to }: Journey,
  { move, replace }: Record<"move" | "replace", boolean>,
): Promise<boolean> {
  const source = await getObjectInfo(client, from);
  const options = { sourceEtag: source.etag, ifAbsent: !replace, rawHeaders: headersOf(source) };
  try {
    await (move ? copyInPlaceOf(source, to, options) : copyObject(client, from, to, options));
  } catch (error) {
    if (!isClientError(error, "PreconditionFailed")) throw error;
    // Either end's condition may have failed.
    if ((await getObjectInfo(client, from)).etag === source.etag && !replace) return false;
    throw new Error(CHANGED, { cause: error });
  }
  // What was written to the source since the copy is in no other place.
  if (move) {
    await deleteObject(client, from, { ifMatch: source.etag }).catch(
      (error) => isClientError(error, "NoSuchKey") || leftBehind(error),
    );
  }
  return true;
}
