// Finds and reads snapshots of the index in R2, in formats 1 and 2. A snapshot is numbered pages of rows and a
// manifest. jobs/maintenance/snapshot.ts writes them.

import { hasCode } from "../../../shared/errors.ts";
import { timeOfId } from "../../core/ids.ts";
import type { Row } from "../../core/tables.ts";
import { damagedObject, openBlob } from "../blobs/buffered.ts";
import { type Archive, decodeDocument, nullIfDamaged, writtenByNewerRelease } from "./archive.ts";

export const SNAPSHOT_PREFIX = "snapshots/";
export const SNAPSHOT_FORMAT = 2;

export type SnapshotPart = number | "manifest";

/** Rows by the name of their table, all read in one transaction. */
export type SnapshotPage = Record<string, Row[]>;

/** Written last: a snapshot without one is not complete. */
export interface Manifest {
  id: string;
  beganAt: number;
  finishedAt: number;
  /** The snapshot includes every change up to the end of this piece of the journal. Absent in format 1. */
  piece?: number;
  pages: number;
  versions: number;
  /** The key of the snapshot's own blobs. */
  keyId: string | null;
  /** Every key that restoring it may take. */
  neededKeyIds: string[];
}

/** What it takes to read a snapshot. Without a manifest `pages` is null, and they end at the first gap. */
export type FoundSnapshot = Pick<Manifest, "id" | "beganAt" | "piece"> & { pages: number | null };

/** Each part has a folder and not a key, since overlapping rounds of maintenance may each write a copy of it. */
export function snapshotFolder(id: string, part: SnapshotPart): string {
  return `${SNAPSHOT_PREFIX}${id}/${part}/`;
}

export interface PartCopy<Document> {
  format: number;
  document: Document;
}

/** Every copy of one part; none when it is missing. */
export async function readSnapshotPart<Document extends SnapshotPage | Manifest>(
  archive: Archive,
  id: string,
  part: SnapshotPart,
): Promise<PartCopy<Document>[]> {
  const copies: PartCopy<Document>[] = [];
  for (const key of await archive.list(snapshotFolder(id, part))) {
    const stored = await archive.read(key);
    if (!stored) continue;
    const { descriptor, payload } = await openBlob(archive.keys, key, stored);
    const { format } = descriptor;
    if (format !== 1 && format !== SNAPSHOT_FORMAT) throw writtenByNewerRelease(key);
    copies.push({ format, document: decodeDocument(payload) });
  }
  return copies;
}

/** Every copy of a page, or null past the snapshot's end. A page that is missing counts as damaged. */
export async function readSnapshotPage(
  archive: Archive,
  { id, pages }: FoundSnapshot,
  number: number,
): Promise<PartCopy<SnapshotPage>[] | null> {
  if (number === pages) return null;
  const copies = await readSnapshotPart<SnapshotPage>(archive, id, number);
  if (copies.length > 0) return copies;
  if (pages === null) return null;
  throw damagedObject(snapshotFolder(id, number), "is missing");
}

/** The ids of all snapshots, complete or not, oldest first. */
export async function listSnapshotIds(archive: Archive): Promise<string[]> {
  const folders = await archive.folders(SNAPSHOT_PREFIX);
  return folders
    .map((folder) => folder.slice(SNAPSHOT_PREFIX.length, -1))
    .filter((id) => /^[0-9a-f]{28}$/.test(id));
}

/** The two newest complete snapshots, newest first. If there is none, the oldest, whose manifest may have been lost. */
export async function findSnapshots(archive: Archive): Promise<FoundSnapshot[]> {
  const ids = await listSnapshotIds(archive);
  const found: FoundSnapshot[] = [];
  for (const id of ids.toReversed()) {
    // The second snapshot is only a fallback, so it is no error if its encryption key has been removed.
    const copies = await readSnapshotPart<Manifest>(archive, id, "manifest").catch((error: unknown) =>
      found.length > 0 && hasCode(error, "EncryptionKeyUnavailable") ? null : nullIfDamaged(error),
    );
    const manifest = copies?.[0]?.document;
    if (!manifest) continue;
    const { beganAt, pages, piece } = manifest;
    if (found.push({ id, beganAt, pages, ...(piece !== undefined && { piece }) }) === 2) break;
  }
  const [id] = ids;
  return found.length > 0 || !id ? found : [{ id, beganAt: timeOfId(id), pages: null }];
}
