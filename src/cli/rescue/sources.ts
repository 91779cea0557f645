// The two places that a store is read from. Neither is ever written to.

import { open, readdir, stat } from "node:fs/promises";
import path from "node:path";
import { chunksOfStream } from "../../client/body.ts";
import { type Client, download, headObject, isClientError, listObjects } from "../../client/index.ts";
import { unlessMissing } from "../../local/files.ts";
import type { Problem, Source, SourceObject } from "../../rescue/types.ts";
import { messageOf, VarveError } from "../../shared/errors.ts";
import { folderPrefix, type Remote } from "../transfer/location.ts";

const READ_BYTES = 256 * 1024;
/** No key of a store is deeper than a snapshot's pages. The limit also stops a loop of symbolic links. */
const MAX_DEPTH = 4;

/** A file that the disk refuses counts as damaged, so that the rest goes on. */
export function folderSource(
  root: string,
  signal: AbortSignal,
  report: (problem: Problem) => undefined,
): Source {
  const unreadable = (key: string) => (cause: unknown) => {
    signal.throwIfAborted();
    throw new VarveError("DataDamaged", `${key} cannot be read: ${messageOf(cause)}`, { cause });
  };

  const unlisted = (name: string) => (error: unknown) =>
    report({ kind: "unreadable", name, message: messageOf(error) });

  async function* walk(folder: string): AsyncGenerator<SourceObject> {
    signal.throwIfAborted();
    for (const name of (await unlessMissing(readdir(path.join(root, folder))).catch(unlisted(folder))) ??
      []) {
      const key = folder + name;
      const found = await stat(path.join(root, key)).catch(unlisted(key));
      if (found?.isFile()) yield { key, size: found.size, writtenAt: found.mtimeMs };
      else if (found?.isDirectory() && key.split("/").length < MAX_DEPTH) yield* walk(`${key}/`);
    }
  }

  async function* read(key: string, start: number, end: number): AsyncGenerator<Uint8Array> {
    const file = await open(path.join(root, key)).catch(unreadable(key));
    try {
      for (let at = start; at < end; ) {
        signal.throwIfAborted();
        const chunk = new Uint8Array(Math.min(READ_BYTES, end - at));
        const { bytesRead } = await file.read(chunk, 0, chunk.length, at).catch(unreadable(key));
        if (bytesRead === 0) return;
        at += bytesRead;
        yield chunk.subarray(0, bytesRead);
      }
    } finally {
      await file.close();
    }
  }

  const sizeOf = async (key: string): Promise<number | null> =>
    (await unlessMissing(stat(path.join(root, key))).catch(unreadable(key)))?.size ?? null;

  return {
    sizeOf,
    list: async (folder) => {
      const objects: SourceObject[] = [];
      for await (const object of walk(folder)) objects.push(object);
      return objects;
    },
    open: async (key, { offset, length } = { offset: 0, length: Number.POSITIVE_INFINITY }) => {
      const size = await sizeOf(key);
      if (size === null) return null;
      const chunks = read(key, offset, Math.min(size, offset + length));
      return { size, chunks, close: async () => void (await chunks.return(undefined)) };
    },
  };
}

export function bucketSource(client: Client, place: Remote): Source {
  const { bucket } = place;
  const prefix = folderPrefix(place);
  // The client has retried already. The error becomes a `VarveError`, which the Worker's readers do not
  // retry.
  const nullIfMissing = (key: string) => (cause: unknown) => {
    if (isClientError(cause, "NoSuchKey", "NotFound")) return null;
    throw new VarveError("ServiceUnavailable", `${key} cannot be read: ${messageOf(cause)}`, { cause });
  };
  return {
    sizeOf: async (key) =>
      (await headObject(client, { bucket, key: prefix + key }).catch(nullIfMissing(key)))?.size ?? null,
    list: async (folder) => {
      const objects: SourceObject[] = [];
      for await (const { key, size, lastModified } of listObjects(client, bucket, {
        prefix: prefix + folder,
      })) {
        objects.push({ key: key.slice(prefix.length), size, writtenAt: lastModified.getTime() });
      }
      return objects;
    },
    open: async (key, range) => {
      const found = await download(client, { bucket, key: prefix + key }, { range }).catch(
        nullIfMissing(key),
      );
      if (!found) return null;
      const chunks = { [Symbol.asyncIterator]: () => chunksOfStream(found.body)[Symbol.asyncIterator]() };
      return { size: found.size, chunks, close: found.close };
    },
  };
}
