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
import { client, send } from "../lib/api.ts";
import { messageOf } from "../lib/format.ts";

type Labels = Pick<ObjectInfo, "headers" | "metadata">;

function headersOf({ headers, metadata }: Labels): Record<string, string> {
  const named = Object.entries(metadata).map(([name, value]) => [`x-amz-meta-${name}`, value]);
  return { ...headers, ...Object.fromEntries(named) };
}

/**
 * A copy that is to take its source's place. S3 would give it the access of a new upload, which could shut its
 * readers out or let others in, so the source's ACL, owner, group and mode go with it.
 */
async function copyInPlaceOf(source: ObjectInfo, to: ObjectRef, options: CopyOptions): Promise<void> {
  const from = { bucket: source.bucket, key: source.key };
  const { ownership } = source;
  // A copy leaves out tags that the caller may not read, and says nothing.
  const tags = await getObjectTags(client, from).catch((error) =>
    isClientError(error, "AccessDenied") ? null : Promise.reject(error),
  );
  if (!ownership || !tags) throw new Error("You may not read its tags or its ACL, so they would be lost.");
  const { acl, owner, group, mode, inherited } = ownership;
  // Writing over a file keeps its owner, group and mode, without the right that naming them takes.
  const namesMode = !inherited && (to.bucket !== from.bucket || to.key !== from.key);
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
  if (!namesMode || (await getObjectInfo(client, to)).ownership?.owner === owner) return;
  const change: OwnershipChange = { ...to, owner };
  await send("PATCH", ["ownership"], change);
}

/** S3 changes metadata only by copying a file onto itself. It fails if the file was replaced meanwhile. */
export async function relabel({ bucket, key, etag }: ObjectInfo, labels: Labels): Promise<void> {
  const current = await getObjectInfo(client, { bucket, key });
  await copyInPlaceOf(
    { ...current, etag },
    { bucket, key },
    { ifMatch: etag, rawHeaders: headersOf(labels) },
  );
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
    throw new Error("It was changed meanwhile.", { cause: error });
  }
  // What was written to the source since the copy is in no other place.
  if (move) {
    await deleteObject(client, from, { ifMatch: source.etag }).catch((cause) => {
      if (isClientError(cause, "NoSuchKey")) return;
      const why = isClientError(cause, "PreconditionFailed") ? "It was changed meanwhile." : messageOf(cause);
      throw new Error(`It was copied, but not removed from here. ${why}`, { cause });
    });
  }
  return true;
}
