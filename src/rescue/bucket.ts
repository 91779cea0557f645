// Adapts a `Source`, which is an R2 bucket or a copy of one, to the interfaces that the Worker's readers take.

import { buffer } from "node:stream/consumers";
import { hasCode, VarveError } from "../shared/errors.ts";
import { groupBy } from "../worker/core/group-by.ts";
import { type ByteStream, rechunk } from "../worker/core/streams.ts";
import type { Archive } from "../worker/store/archive/archive.ts";
import { JOURNAL_PREFIX, MARK_BYTES } from "../worker/store/archive/pieces.ts";
import { SNAPSHOT_PREFIX } from "../worker/store/archive/snapshots.ts";
import { BLOB_PREFIX, decodeHeader, FRAME_BYTES } from "../worker/store/blobs/format.ts";
import { type EncryptionKeys, sealFor } from "../worker/store/blobs/seal.ts";
import type { BlobSource } from "../worker/store/blobs/source.ts";
import { type ListedBlob, listedBlob } from "../worker/store/maintenance/known-blobs.ts";
import type { Source, SourceRange } from "./types.ts";

export interface ListedBucket {
  keys: EncryptionKeys;
  archive: Archive;
  /** By content id, oldest first. */
  folders: Map<string, ListedBlob[]>;
  /** Each read takes one of its own, since open connections are counted by source. */
  blobSource(): BlobSource;
}

/** Keeps out what a file manager or an interrupted copy has left among the real files. */
const ARCHIVE_KEY = /^(journal\/\d{12}|snapshots\/[0-9a-f]{28}\/(\d+|manifest)\/[0-9a-f]{16})$/;

function byteStreamOf({ chunks, close }: SourceRange): ByteStream {
  const pieces = rechunk(chunks, FRAME_BYTES);
  let rest: Uint8Array = new Uint8Array();
  const readAtLeast = async (
    size: number,
    into: Uint8Array,
  ): Promise<{ done: boolean; value: Uint8Array }> => {
    for (let filled = 0; filled < size; ) {
      if (rest.length === 0) {
        const next = await pieces.next();
        if (next.done) return { done: true, value: into.subarray(0, filled) };
        rest = next.value;
      }
      const taken = rest.subarray(0, size - filled);
      into.set(taken, filled);
      filled += taken.length;
      rest = rest.subarray(taken.length);
    }
    return { done: false, value: into.subarray(0, size) };
  };
  const cancel = async (): Promise<void> => {
    await pieces.return(undefined);
    await close();
  };
  return { getReader: () => ({ readAtLeast, cancel }), cancel };
}

async function bytesOf({ chunks, close }: SourceRange): Promise<Uint8Array> {
  return buffer(chunks).finally(close);
}

function blobSourceOf(source: Source, settings: EncryptionKeys): BlobSource {
  return {
    settings,
    r2: {
      get: async (key, { range }) => {
        const found = await source.open(key, range);
        return found && { size: found.size, body: byteStreamOf(found), bytes: () => bytesOf(found) };
      },
      head: async (key) => {
        const size = await source.sizeOf(key);
        return size === null ? null : { size };
      },
    },
  };
}

/**
 * A recovery stops if an encryption key is missing. A rescue counts that as damage, which is reported and skipped.
 */
async function requireKeyOf(keys: EncryptionKeys, name: string, stored: Uint8Array): Promise<void> {
  const header = decodeHeader(stored.subarray(name.startsWith(JOURNAL_PREFIX) ? MARK_BYTES : 0));
  await sealFor(keys, name, { length: 0, keyId: header?.keyId }).catch((error: unknown) => {
    if (!hasCode(error, "EncryptionKeyUnavailable")) throw error;
    throw new VarveError("DataDamaged", error.message, { cause: error });
  });
}

function archiveOf(source: Source, keys: EncryptionKeys, names: string[]): Archive {
  const below = (prefix: string): string[] => names.filter((name) => name.startsWith(prefix));
  const folderOf = (name: string, prefix: string): string =>
    name.slice(0, name.indexOf("/", prefix.length) + 1);
  return {
    keys,
    list: async (prefix, after = "") => below(prefix).filter((name) => name > after),
    folders: async (prefix) =>
      [...new Set(below(prefix).map((name) => folderOf(name, prefix)))].filter(Boolean),
    read: async (name) => {
      const found = await source.open(name);
      const stored = found && (await bytesOf(found));
      if (stored) await requireKeyOf(keys, name, stored);
      return stored;
    },
  };
}

export async function listBucket(source: Source, secrets: string[]): Promise<ListedBucket> {
  const keys = { encryptionKey: null, oldEncryptionKeys: secrets };
  // Blobs are listed last. If the bucket is still in use, the record then names no blob that the listing lacks.
  const record = [...(await source.list(SNAPSHOT_PREFIX)), ...(await source.list(JOURNAL_PREFIX))];
  const names = record.map(({ key }) => key).filter((key) => ARCHIVE_KEY.test(key));
  const blobs = (await source.list(BLOB_PREFIX))
    .sort((a, b) => (a.key < b.key ? -1 : 1))
    .flatMap(({ key, size, writtenAt }) => listedBlob(key, size, writtenAt) ?? []);
  if (names.length + blobs.length === 0) {
    throw new VarveError(
      "InvalidArgument",
      "The source has nothing of Varve's. Name the R2 bucket or the folder that holds blobs/, snapshots/ and journal/.",
    );
  }
  return {
    keys,
    archive: archiveOf(source, keys, names.sort()),
    folders: groupBy(blobs, ({ contentId }) => contentId),
    blobSource: () => blobSourceOf(source, keys),
  };
}
