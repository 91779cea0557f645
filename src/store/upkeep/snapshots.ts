// Where snapshots of the index lie in R2, and what the index knows of them. See docs/storage-format.md.

import { gunzipSync, gzipSync } from "node:zlib";
import { fromUtf8 } from "../../core/bytes.ts";
import type { SqlValue } from "../../core/database.ts";
import { VarveError } from "../../core/errors.ts";
import type { Runtime } from "../../core/runtime.ts";
import { collect } from "../../core/streams.ts";
import { callR2 } from "../blobs/r2.ts";
import { describeBlob, readBlob } from "../blobs/read.ts";
import { writeBytes } from "../blobs/write.ts";
import { StateEntry } from "./state.ts";

export const SNAPSHOT_PREFIX = "snapshots/";
const SNAPSHOT_FORMAT = 1;

export type Row = Record<string, SqlValue>;

/** Rows by the name of their table, all read in one transaction. */
export type SnapshotPage = Record<string, Row[]>;

export interface SnapshotProgress {
  id: string;
  beganAt: number;
  pages: number;
  versions: number;
  /** The key of the snapshot's own blobs. */
  keyId: string | null;
  /** Every key that restoring it may take. */
  neededKeyIds: string[];
}

export interface RunningSnapshot extends SnapshotProgress {
  /** Buckets made later are left out, lest their objects be taken for those of a namesake. */
  lastBucketId: number;
  /** The table to read next; null once only the manifest is left to write. */
  table: string | null;
  after: SqlValue[] | null;
}

/** Written last: a snapshot without one is not complete. */
export interface Manifest extends SnapshotProgress {
  finishedAt: number;
}

export interface Snapshots {
  /** Of the last one begun, finished or not. It only grows, whatever the clocks do. */
  lastBeganAt: number;
  complete: Manifest | null;
  running: RunningSnapshot | null;
}

export const SNAPSHOTS = new StateEntry<Snapshots>("snapshots", {
  lastBeganAt: 0,
  complete: null,
  running: null,
});

/** Overlapping rounds may each leave a blob in one folder. Any of them will do. */
function snapshotFolder(id: string, part: number | "manifest"): string {
  return `${SNAPSHOT_PREFIX}${id}/${part}/`;
}

export async function writeSnapshotPart(
  runtime: Runtime,
  id: string,
  part: number | "manifest",
  document: SnapshotPage | Manifest,
): Promise<void> {
  const descriptor = { kind: "snapshot", format: SNAPSHOT_FORMAT, snapshot: id, part } as const;
  await writeBytes(runtime, snapshotFolder(id, part), descriptor, gzipSync(JSON.stringify(document)));
}

/** Every copy of one part; none when it is missing. */
export async function readSnapshotPart<Document extends SnapshotPage | Manifest>(
  runtime: Runtime,
  id: string,
  part: number | "manifest",
): Promise<Document[]> {
  const { objects } = await callR2(() => runtime.r2.list({ prefix: snapshotFolder(id, part) }));
  const documents: Document[] = [];
  for (const { key } of objects) {
    const blob = await describeBlob(runtime, key);
    if (!blob) continue;
    if (blob.descriptor.format !== SNAPSHOT_FORMAT) {
      throw new VarveError("NotImplemented", `${key} was written by a newer version of Varve. Deploy that.`);
    }
    const compressed = await collect(readBlob(runtime, key, blob.ref), blob.ref.length);
    documents.push(JSON.parse(fromUtf8(gunzipSync(compressed))));
  }
  return documents;
}

/** The ids of all snapshots in R2, complete or not, oldest first. */
export async function listSnapshotIds(runtime: Runtime): Promise<string[]> {
  const ids: string[] = [];
  let cursor: string | undefined;
  do {
    const options = { prefix: SNAPSHOT_PREFIX, delimiter: "/", ...(cursor && { cursor }) };
    const listing = await callR2(() => runtime.r2.list(options));
    ids.push(...listing.delimitedPrefixes.map((folder) => folder.slice(SNAPSHOT_PREFIX.length, -1)));
    cursor = listing.truncated ? listing.cursor : undefined;
  } while (cursor);
  return ids.filter((id) => /^[0-9a-f]{28}$/.test(id));
}
