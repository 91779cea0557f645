// Applies the snapshot, page by page, on top of whatever the index holds.

import { joinSql, type Sql, sql } from "../../core/database.ts";
import { hasCode } from "../../core/errors.ts";
import { idFloor } from "../../core/ids.ts";
import type { Runtime } from "../../core/runtime.ts";
import { isHeld, namedBlobs } from "../../store/upkeep/holdings.ts";
import { IDENTITY_TABLES, identifier, type SavedTable } from "../../store/upkeep/snapshot-pages.ts";
import { type Row, readSnapshotPart, type SnapshotPage } from "../../store/upkeep/snapshots.ts";
import { note } from "./findings.ts";
import { restoreVersions, type SavedVersion } from "./restore-versions.ts";
import type { SavedContent } from "./rows.ts";
import type { ChosenSnapshot, Move, Recovery } from "./state.ts";

/** A version takes up to five statements, and a batch may run for 30 s. */
const ROWS_PER_MOVE = 200;

type SavedBucket = Record<"name" | "ownership" | "config", string> & {
  created_at: number;
  versioning: string | null;
};

type Page = SnapshotPage & {
  buckets?: SavedBucket[];
  versions?: SavedVersion[];
  contents?: SavedContent[];
  garbage?: Record<"content_id" | "blob_id", string>[];
};

/** What a rollback brought back from before the snapshot gives way to it. The pages restore what still holds. */
function undoRollback({ beganAt, pages }: ChosenSnapshot): Sql[] {
  const oldUploads = sql`SELECT id FROM uploads WHERE created_at < ${beganAt}`;
  // One may have been completed after the snapshot, so its parts are left to salvage and are not garbage.
  const endUploads = [
    sql`DELETE FROM parts WHERE upload_id IN (${oldUploads})`,
    sql`DELETE FROM garbage WHERE content_id IN (${oldUploads})`,
    sql`DELETE FROM uploads WHERE id IN (${oldUploads})`,
  ];
  if (pages === null) return endUploads;
  return [
    ...endUploads,
    sql`UPDATE access_keys SET disabled = 1 WHERE created_at < ${beganAt}`,
    sql`UPDATE users SET disabled = 1 WHERE created_at < ${beganAt}`,
    sql`UPDATE providers SET enabled = 0 WHERE created_at < ${beganAt}`,
    sql`DELETE FROM identities WHERE created_at < ${beganAt}`,
    sql`DELETE FROM memberships WHERE user_id IN (SELECT id FROM users WHERE created_at < ${beganAt})`,
  ];
}

function restoreIdentity(table: SavedTable, row: Row): Sql[] {
  const name = identifier(table.name);
  const columns = Object.keys(row).map(identifier);
  const values = Object.values(row).map((value) => sql`${value}`);
  const updates = columns.map((column) => sql`${column} = excluded.${column}`);
  const sameKey = table.key.map((column) => sql`${identifier(column)} = ${row[column] ?? null}`);
  const hasUser = row.user_id ? sql`EXISTS (SELECT 1 FROM users WHERE id = ${row.user_id})` : sql`true`;
  const label = row.name ?? table.key.map((column) => row[column]).join(" ");
  return [
    sql`INSERT INTO ${name} (${joinSql(columns, ", ")}) SELECT ${joinSql(values, ", ")} WHERE ${hasUser}
        ON CONFLICT (${joinSql(table.key.map(identifier), ", ")}) DO UPDATE SET ${joinSql(updates, ", ")}
        ON CONFLICT DO NOTHING`,
    note(
      "not-restored",
      {},
      `${label} in ${table.name}: its name, or its user's, has been given to another since.`,
      sql`NOT EXISTS (SELECT 1 FROM ${name} WHERE ${joinSql(sameKey, " AND ")})`,
    ),
  ];
}

/** A namesake that was made since takes the objects in and keeps its own settings. */
function restoreBucket({ name, created_at, ownership, versioning, config }: SavedBucket): Sql[] {
  return [
    sql`INSERT INTO buckets (name, created_at, ownership, versioning, config)
        VALUES (${name}, ${created_at}, ${ownership}, ${versioning}, ${config})
        ON CONFLICT (name) DO UPDATE SET ownership = excluded.ownership, config = excluded.config,
          versioning = coalesce(excluded.versioning, versioning)
        WHERE created_at <= excluded.created_at`,
    sql`UPDATE buckets SET versioning = coalesce(versioning, ${versioning}) WHERE name = ${name}`,
    note(
      "not-restored",
      { bucket: name },
      `The bucket has been made again since, and keeps its new owner and settings. It had ${config}`,
      sql`EXISTS (SELECT 1 FROM buckets WHERE name = ${name} AND created_at > ${created_at})`,
    ),
  ];
}

async function restoreRows(
  runtime: Runtime,
  { beganAt }: ChosenSnapshot,
  page: Page,
  from: number,
): Promise<Sql[]> {
  const slice = <T>(list: T[] = []): T[] => list.slice(from, from + ROWS_PER_MOVE);
  if (page.versions) return restoreVersions(runtime.db, slice(page.versions), page.contents ?? []);
  if (page.garbage) {
    // A younger content may be a merged duplicate whose version the snapshot missed, so it is left to salvage.
    const names = slice(page.garbage)
      .filter((row) => row.content_id < idFloor(beganAt))
      .map((row) => ({ contentId: row.content_id, blobId: row.blob_id }));
    return [
      sql`INSERT OR IGNORE INTO garbage (content_id, blob_id)
          SELECT content_id, blob_id FROM (${namedBlobs(names)}) WHERE NOT ${isHeld(names)}`,
    ];
  }
  return [
    ...slice(page.buckets).flatMap(restoreBucket),
    ...IDENTITY_TABLES.flatMap((table) =>
      slice(page[table.name]).flatMap((row) => restoreIdentity(table, row)),
    ),
  ];
}

/** The cursor is a page's number, which of its copies, and a row. */
export async function restoreSnapshot(runtime: Runtime, recovery: Recovery): Promise<Move> {
  const { snapshot, cursor, snapshotVersions } = recovery;
  if (snapshot === null) return { steps: [], cursor: null };
  if (cursor === "") return { steps: undoRollback(snapshot), cursor: "0 0 0" };
  const [number = 0, copy = 0, from = 0] = cursor.split(" ").map(Number);
  if (number === snapshot.pages) return { steps: [], cursor: null };

  const nextPage = `${number + 1} 0 0`;
  const unreadable = (why: string): Move => ({
    steps: [note("not-restored", {}, `Page ${number} of the snapshot could not be read. ${why}`)],
    cursor: nextPage,
    change: { snapshotIntact: false },
  });
  let copies: Page[];
  try {
    copies = await readSnapshotPart<Page>(runtime, snapshot.id, number);
  } catch (error) {
    if (hasCode(error, "DataDamaged")) return unreadable(error.message);
    throw error;
  }
  const page = copies[copy];
  if (!page) return snapshot.pages === null ? { steps: [], cursor: null } : unreadable("It is missing.");

  const rowCount = (page.versions ?? Object.values(page)[0] ?? []).length;
  const steps = await restoreRows(runtime, snapshot, page, from);
  if (from + ROWS_PER_MOVE < rowCount) return { steps, cursor: `${number} ${copy} ${from + ROWS_PER_MOVE}` };
  if (copy + 1 < copies.length) return { steps, cursor: `${number} ${copy + 1} 0` };
  const change = { snapshotVersions: snapshotVersions + (page.versions?.length ?? 0) };
  return { steps, cursor: nextPage, change };
}
