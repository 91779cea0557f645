// Turns snapshot pages and journal changes into edits of plain rows, for recovery and for `varve rescue`.
//
// A snapshot's pages are read at different moments, so its rows may contradict each other. They agree again once the
// journal has been replayed from the snapshot's start. So apply the edits where no constraint or trigger checks them.

import type { SqlValue } from "../../core/database.ts";
import { idFloor } from "../../core/ids.ts";
import {
  BUCKETS,
  CONTENTS,
  columnsOf,
  GARBAGE,
  PARTS,
  type Row,
  type SavedTable,
  savedTable,
} from "../../core/tables.ts";
import type { BlobRef } from "../model.ts";
import { writtenByNewerRelease } from "./archive.ts";
import type { Change } from "./pieces.ts";
import type { FoundSnapshot, PartCopy, SnapshotPage } from "./snapshots.ts";

export interface Edit {
  /** `put` inserts or replaces. `fill` inserts only if the row is missing. `patch` updates a row only if it exists. */
  op: "put" | "fill" | "patch" | "remove";
  table: SavedTable;
  row: Row;
}

/** The row's key, normalised for comparing. Sorted by it, the versions of an object come newest first. */
export function identityOf(table: SavedTable, row: Row): SqlValue[] {
  return table.key.map((column, position) => {
    const value = row[column] ?? null;
    if (table.caseless?.includes(column)) return String(value).replace(/[A-Z]/g, (c) => c.toLowerCase());
    return table.descending && position === table.key.length - 1 ? -Number(value) : value;
  });
}

export function pick(row: Row, columns: readonly string[]): Row {
  return Object.fromEntries(Object.entries(row).filter(([column]) => columns.includes(column)));
}

/** Throws on a table or column that this release does not know, since skipping it would lose data. */
function edit(op: Edit["op"], name: string, row: Row): Edit {
  const table = savedTable(name);
  if (!table) throw writtenByNewerRelease(`The table ${name}`);
  const columns = columnsOf(table);
  const unknown = Object.keys(row).find((one) => !columns.includes(one) && !table.derived?.includes(one));
  if (unknown) throw writtenByNewerRelease(`The column ${name}.${unknown}`);
  return { op, table, row: pick(row, columns) };
}

/** A deleted part's blobs count as garbage, unless a content turns out to hold them. */
function garbageOfPart(part: Row): Edit[] {
  const blobs: BlobRef[] = JSON.parse(String(part.blobs));
  return blobs.map(({ id }) =>
    edit("put", GARBAGE.name, { content_id: part.upload_id ?? null, blob_id: id }),
  );
}

export function editsOfChange({ table, op, row, changed = [] }: Change): Edit[] {
  if (op === "insert") return [edit("put", table, row)];
  if (op === "delete")
    return [edit("remove", table, row), ...(table === PARTS.name ? garbageOfPart(row) : [])];
  return [edit("patch", table, pick(row, [...(savedTable(table)?.key ?? []), ...changed]))];
}

const ROOT_OWNED = { owner: { id: "root", name: "root" }, group: null, mode: "700", acl: "private" };

/** Stands in for a bucket whose own row is lost. It is private and root's. */
export function standInBucket(name: string, createdAt: number): Row {
  return {
    name,
    created_at: createdAt,
    ownership: JSON.stringify(ROOT_OWNED),
    versioning: null,
    config: "{}",
  };
}

/**
 * Format 1 has no journal. Each page of versions includes their contents, so a content that was packed while the
 * snapshot ran may appear both whole and as a delta.
 */
function editsOfFirstFormat(page: SnapshotPage, { beganAt }: FoundSnapshot): Edit[] {
  const { contents = [], versions = [], garbage = [], ...others } = page;
  const buckets = new Map(versions.map(({ bucket_id = null, bucket }) => [bucket_id, String(bucket)]));
  return [
    ...editsOfRows(others),
    ...[...buckets].map(([id, name]) => edit("fill", BUCKETS.name, { id, ...standInBucket(name, beganAt) })),
    // Both forms are still in R2. The whole one wins, since only that can be a reference.
    ...contents.map(({ max_ratio = null, ...row }) =>
      edit(row.reference_id ? "fill" : "put", CONTENTS.name, { ...row, pack_ratio: max_ratio }),
    ),
    ...editsOfRows({
      versions: versions.map(({ bucket: _, ...row }) => row),
      // A content that is newer than the snapshot's start may be a merged duplicate whose version the snapshot
      // missed. Its blobs must not count as garbage.
      garbage: garbage.filter((row) => String(row.content_id) < idFloor(beganAt)),
    }),
  ];
}

function editsOfRows(page: SnapshotPage): Edit[] {
  return Object.entries(page).flatMap(([name, list]) => list.map((row) => edit("put", name, row)));
}

export function editsOfPage({ format, document }: PartCopy<SnapshotPage>, snapshot: FoundSnapshot): Edit[] {
  return format === 1 ? editsOfFirstFormat(document, snapshot) : editsOfRows(document);
}

/** Whether a version has a legal hold or a retention, even an expired one. */
export function hasLock(version: Row): boolean {
  return Boolean(version.retention || version.legal_hold);
}

/** Object Lock needs versioning. A rolled-back index that did not know of the lock may have suspended it. */
export function settleBucket(row: Row): Row {
  return row.object_lock ? { ...row, versioning: "Enabled" } : row;
}

/** What `settleVersion` carries from one call to the next: facts about the newer versions of the same key. */
export interface Newer {
  bucketId: SqlValue;
  key: SqlValue;
  modifiedAt: SqlValue;
  hasNull: boolean;
}

/**
 * Call for each version in `identityOf` order. It makes sure that a key has one latest version and at most one null
 * version. An older null version is dropped (`settled` is null), or becomes an ordinary version if it has a lock.
 * Only format 1 and writes made after a rollback can need these repairs.
 */
export function settleVersion(row: Row, before: Newer | null): { settled: Row | null; newer: Newer } {
  const { bucket_id: bucketId = null, key = null, modified_at: modifiedAt = null } = row;
  const newer = before?.bucketId === bucketId && before.key === key ? before : null;
  const isReplaced = Boolean(row.is_null && newer?.hasNull);
  if (newer && isReplaced && !hasLock(row)) return { settled: null, newer };
  const supersededAt = newer && (row.superseded_at ?? newer.modifiedAt);
  return {
    settled: {
      ...row,
      ...(isReplaced && { is_null: 0 }),
      is_latest: Number(newer === null),
      superseded_at: supersededAt,
    },
    newer: { bucketId, key, modifiedAt, hasNull: Boolean(row.is_null || newer?.hasNull) },
  };
}
