// A snapshot and the journal as edits to plain rows. A snapshot's pages are read at different moments, so its
// rows may disagree with each other. Replaying the journal from the snapshot's start settles every one of them,
// provided that nothing checks the rows on the way.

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
  /** `fill` is a `put` that leaves a row which is there. `patch` sets some columns of a row, if it is there. */
  op: "put" | "fill" | "patch" | "remove";
  table: SavedTable;
  row: Row;
}

/** What a row is known by. Rows in the order of these have a key's newest version first. */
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

/** Passing over a table or a column that this release does not know would lose it. */
function edit(op: Edit["op"], name: string, row: Row): Edit {
  const table = savedTable(name);
  if (!table) throw writtenByNewerRelease(`The table ${name}`);
  const columns = columnsOf(table);
  const unknown = Object.keys(row).find((one) => !columns.includes(one) && !table.derived?.includes(one));
  if (unknown) throw writtenByNewerRelease(`The column ${name}.${unknown}`);
  return { op, table, row: pick(row, columns) };
}

/** A deleted part's blobs count as garbage, unless a content turns out to hold them. */
function retiredWith(part: Row): Edit[] {
  const blobs: BlobRef[] = JSON.parse(String(part.blobs));
  return blobs.map(({ id }) =>
    edit("put", GARBAGE.name, { content_id: part.upload_id ?? null, blob_id: id }),
  );
}

export function editsOfChange({ table, op, row, changed = [] }: Change): Edit[] {
  if (op === "insert") return [edit("put", table, row)];
  if (op === "delete") return [edit("remove", table, row), ...(table === PARTS.name ? retiredWith(row) : [])];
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

/** Format 1 has no journal to settle it. Its pages bring their contents along, perhaps in several forms. */
function editsOfFirstFormat(page: SnapshotPage, { beganAt }: FoundSnapshot): Edit[] {
  const { contents = [], versions = [], garbage = [], ...others } = page;
  const buckets = new Map(versions.map(({ bucket_id = null, bucket }) => [bucket_id, String(bucket)]));
  return [
    ...editsOfRows(others),
    ...[...buckets].map(([id, name]) => edit("fill", BUCKETS.name, { id, ...standInBucket(name, beganAt) })),
    // Every form is in R2, and only the whole one can serve as a reference.
    ...contents.map(({ max_ratio = null, ...row }) =>
      edit(row.reference_id ? "fill" : "put", CONTENTS.name, { ...row, pack_ratio: max_ratio }),
    ),
    ...editsOfRows({
      versions: versions.map(({ bucket: _, ...row }) => row),
      // A younger content may be a merged duplicate whose version the snapshot missed.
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

/** Whether a version has a retention, be it over, or a legal hold. */
export function hasLock(version: Row): boolean {
  return Boolean(version.retention || version.legal_hold);
}

/** Versioning may have been suspended after a rollback, by an index that knew nothing of Object Lock. */
export function settleBucket(row: Row): Row {
  return row.object_lock ? { ...row, versioning: "Enabled" } : row;
}

/** What `settleVersion` remembers of the version before. */
export interface Newer {
  bucketId: SqlValue;
  key: SqlValue;
  modifiedAt: SqlValue;
  hasNull: boolean;
}

/**
 * Takes versions in the order of their identities, and makes sure that a key has one latest version and at most
 * one null version. `settled` is null for a null version that a newer one replaces; one with a lock gets an id
 * instead. The journal alone never calls for this, but format 1 and writes made after a rollback do.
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
