// Saves the index to R2, some pages each round. The two newest complete snapshots are kept.
// A page here is a run of one table's rows. store/archive/snapshots.ts reads them back, and prune.ts deletes old ones.

import type { Settings } from "../../../shared/settings.ts";
import { HOUR } from "../../../shared/time.ts";
import { MiB, toHex } from "../../core/bytes.ts";
import { combine, firstRow, type Guard, identifier, joinSql, mapQuery, sql } from "../../core/database.ts";
import { idFloor, randomBytes } from "../../core/ids.ts";
import { reserveMemory } from "../../core/memory.ts";
import type { Runtime } from "../../core/runtime.ts";
import { GARBAGE, SAVED_TABLES, type SavedTable, savedTable, VERSIONS } from "../../core/tables.ts";
import { encodeDocument } from "../../store/archive/archive.ts";
import {
  type Manifest,
  SNAPSHOT_FORMAT,
  type SnapshotPart,
  snapshotFolder,
} from "../../store/archive/snapshots.ts";
import { currentKeyId } from "../../store/blobs/seal.ts";
import { writeBytes } from "../../store/blobs/write.ts";
import { POSITION, type Position } from "../../store/journal/position.ts";
import { shipJournal } from "../../store/journal/ship.ts";
import {
  archiveKeyIds,
  KEY_USAGE,
  type KeyUsage,
  keyIdsOf,
  requireKeys,
} from "../../store/maintenance/keys.ts";
import {
  keptSnapshots,
  type RunningSnapshot,
  SNAPSHOTS,
  type Snapshots,
} from "../../store/maintenance/snapshots.ts";
import { readTablePage } from "../../store/maintenance/table-pages.ts";
import { awaitsSnapshotQuery } from "./collect.ts";
import type { Progress } from "./step.ts";

const ROWS_PER_ROUND = 8000;
/** Bounds a round whose pages are short, or whose journal is busy. */
const D1_CALLS_PER_ROUND = 300;
/** How many snapshots a round may begin: enough to replace both that are kept. */
const BEGUN_PER_ROUND = 2;
/** A page as rows, as text and compressed. */
const PAGE_MEMORY = 10 * MiB;

const LATEST_STAMP = mapQuery(
  firstRow<{ stamp: number | null }>(sql`SELECT max(seen_at) AS stamp FROM garbage`),
  (row) => row?.stamp ?? 0,
);

/** A table that is empty now is skipped, since the journal has whatever it gains. Only `garbage` is not journaled. */
const TABLES_TO_SAVE = mapQuery(
  firstRow<Record<string, number>>(
    sql`SELECT ${joinSql(
      SAVED_TABLES.map(({ name }) => sql`EXISTS (SELECT 1 FROM ${identifier(name)}) AS ${identifier(name)}`),
      ", ",
    )}`,
  ),
  (filled) =>
    SAVED_TABLES.filter((table) => table === GARBAGE || filled?.[table.name]).map(({ name }) => name),
);

interface Facts {
  state: Snapshots;
  position: Position;
  usage: KeyUsage[];
}

function isDue(settings: Settings, { state, position, usage }: Facts): boolean {
  const { complete, distrustedUpTo = 0 } = state;
  if (complete?.piece === undefined) return true;
  const keyId = currentKeyId(settings) ?? null;
  const inUse = [keyId, ...keyIdsOf(usage)];
  const interval = settings.snapshotIntervalHours * HOUR;
  return (
    keptSnapshots(state).some((kept) => kept.keyId !== keyId || kept.beganAt <= distrustedUpTo) ||
    archiveKeyIds(state, position).some((needed) => !inUse.includes(needed)) ||
    (interval > 0 && Date.now() >= complete.beganAt + interval)
  );
}

/**
 * The state with a new running snapshot, which starts from `piece`. Its start is later than every garbage stamp,
 * even if clocks differ, since the collector compares the two.
 */
export async function newSnapshot(
  { db, settings }: Runtime,
  state: Snapshots,
  piece: number,
): Promise<Snapshots> {
  const { stamp, tables } = await db.read(combine({ stamp: LATEST_STAMP, tables: TABLES_TO_SAVE }));
  const beganAt = Math.max(Date.now(), stamp + 1, state.lastBeganAt + 1);
  const keyId = currentKeyId(settings) ?? null;
  const id = idFloor(beganAt) + toHex(randomBytes(8));
  const neededKeyIds = keyId === null ? [] : [keyId];
  const running = { id, beganAt, piece, pages: 0, versions: 0, keyId, neededKeyIds, tables, after: null };
  return { ...state, lastBeganAt: beganAt, running };
}

/** Begins a snapshot now. One that is unfinished is abandoned. */
export async function beginSnapshot(runtime: Runtime, trusted: Guard): Promise<void> {
  const { db, settings } = runtime;
  const { state, usage } = await db.read(combine({ state: SNAPSHOTS.query, usage: KEY_USAGE }));
  requireKeys(settings, usage);
  const { piece } = await shipJournal(runtime, { always: true });
  await SNAPSHOTS.compareAndSwap(db, state, await newSnapshot(runtime, state, piece), [trusted]);
}

async function writePart(runtime: Runtime, id: string, part: SnapshotPart, document: object): Promise<void> {
  const descriptor = { kind: "snapshot", format: SNAPSHOT_FORMAT, snapshot: id, part } as const;
  await writeBytes(runtime, snapshotFolder(id, part), descriptor, encodeDocument(document));
}

export interface Saving {
  guard: Guard;
  /**
   * Ships the index's changes so far. A page must not hold a change that the journal lacks, or a replay would
   * break.
   */
  ship(): Promise<unknown>;
}

async function savePage(
  runtime: Runtime,
  { guard, ship }: Saving,
  running: RunningSnapshot,
  table: SavedTable,
): Promise<{ next: RunningSnapshot; rowCount: number }> {
  const reservation = await reserveMemory(PAGE_MEMORY);
  const { rows, next: after } = await readTablePage(runtime.db, table, running.after).finally(
    reservation.release,
  );
  await ship();
  const usage = await runtime.db.write([guard], KEY_USAGE);
  if (rows.length > 0) await writePart(runtime, running.id, running.pages, { [table.name]: rows });
  const next = {
    ...running,
    pages: running.pages + Math.sign(rows.length),
    versions: running.versions + (table === VERSIONS ? rows.length : 0),
    neededKeyIds: [...new Set([...running.neededKeyIds, ...keyIdsOf(usage)])],
    tables: running.tables?.slice(after ? 0 : 1) ?? [],
    after,
  };
  return { next, rowCount: rows.length };
}

/**
 * False for a snapshot that was begun by another release, or with another encryption key. That has to start again.
 */
export function canContinue(settings: Settings, running: RunningSnapshot | null): running is RunningSnapshot {
  return running?.keyId === (currentKeyId(settings) ?? null) && running.tables?.every(savedTable) === true;
}

/** Saves the next page, or after the last one the manifest. */
export async function continueSnapshot(
  runtime: Runtime,
  saving: Saving,
  state: Snapshots,
  running: RunningSnapshot,
): Promise<{ rowCount: number; completed: boolean }> {
  const saveState = (change: Partial<Snapshots>): Promise<boolean> =>
    SNAPSHOTS.compareAndSwap(runtime.db, state, { ...state, ...change }, [saving.guard]);
  const { tables = [], after: _, ...saved } = running;
  const table = savedTable(tables[0] ?? "");
  if (table) {
    const { next, rowCount } = await savePage(runtime, saving, running, table);
    await saveState({ running: next });
    return { rowCount, completed: false };
  }
  const complete: Manifest = { ...saved, finishedAt: Date.now() };
  await writePart(runtime, running.id, "manifest", complete);
  return { rowCount: 0, completed: await saveState({ running: null, complete, previous: state.complete }) };
}

/** Works on the running snapshot, and begins one when it is due. */
export async function takeSnapshots(runtime: Runtime, trusted: Guard): Promise<Progress> {
  const { db, settings } = runtime;
  const factsQuery = combine({
    state: SNAPSHOTS.query,
    position: POSITION.query,
    usage: KEY_USAGE,
    awaited: awaitsSnapshotQuery(settings),
  });
  const saving = { guard: trusted, ship: () => shipJournal(runtime) };
  const counts = { saved_rows: 0, completed_snapshots: 0 };
  const lastCall = db.calls + D1_CALLS_PER_ROUND;
  for (let begun = 0; db.calls < lastCall && counts.saved_rows < ROWS_PER_ROUND; ) {
    const facts = await db.read(factsQuery);
    const { running } = facts.state;
    if (canContinue(settings, running)) {
      const { rowCount, completed } = await continueSnapshot(runtime, saving, facts.state, running);
      counts.saved_rows += rowCount;
      counts.completed_snapshots += Number(completed);
    } else if (begun++ < BEGUN_PER_ROUND && (running !== null || facts.awaited || isDue(settings, facts))) {
      await beginSnapshot(runtime, trusted);
    } else {
      return { counts };
    }
  }
  return { counts, backlog: true };
}
