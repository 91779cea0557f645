// Saves the index to R2, some pages each round. Only the newest complete snapshot is kept.

import { MiB, toHex } from "../core/bytes.ts";
import { combine, firstRow, type Guard, mapQuery, sql } from "../core/database.ts";
import { idFloor, randomBytes } from "../core/ids.ts";
import { leaseMemory } from "../core/memory.ts";
import type { Runtime } from "../core/runtime.ts";
import type { Settings } from "../core/settings.ts";
import { HOUR } from "../core/time.ts";
import { callR2 } from "../store/blobs/r2.ts";
import { currentKeyId } from "../store/blobs/seal.ts";
import { KEY_USAGE, type KeyUsage, keyIdsOf, requireKeys } from "../store/upkeep/keys.ts";
import { pageQuery, SAVED_TABLES, type SavedTable } from "../store/upkeep/snapshot-pages.ts";
import {
  type Manifest,
  type RunningSnapshot,
  SNAPSHOT_PREFIX,
  SNAPSHOTS,
  type Snapshots,
  writeSnapshotPart,
} from "../store/upkeep/snapshots.ts";
import { awaitsSnapshotQuery } from "./collect.ts";
import type { Progress } from "./step.ts";

const ROWS_PER_ROUND = 8000;
/** Bounds a round whose pages are short. Each move takes up to four D1 calls. */
const MOVES_PER_ROUND = 50;
/** A page as rows, as text and compressed. */
const PAGE_MEMORY = 10 * MiB;

const LATEST = mapQuery(
  firstRow<{ stamp: number | null; bucketId: number | null }>(
    sql`SELECT (SELECT max(seen_at) FROM garbage) AS stamp, (SELECT max(id) FROM buckets) AS bucketId`,
  ),
  (row) => ({ stamp: row?.stamp ?? 0, bucketId: row?.bucketId ?? 0 }),
);

function isStale(settings: Settings, snapshot: Manifest | null, usage: KeyUsage[]): boolean {
  if (snapshot === null || snapshot.keyId !== (currentKeyId(settings) ?? null)) return true;
  const inUse = [snapshot.keyId, ...keyIdsOf(usage)];
  if (snapshot.neededKeyIds.some((keyId) => !inUse.includes(keyId))) return true;
  const interval = settings.snapshotIntervalHours * HOUR;
  return interval > 0 && Date.now() >= snapshot.beganAt + interval;
}

/** Takes the place of any that is running. It begins after every stamp so far, whatever the clock says. */
export async function beginSnapshot({ db, settings }: Runtime, trusted: Guard): Promise<void> {
  const { state, latest, usage } = await db.read(
    combine({ state: SNAPSHOTS.query, latest: LATEST, usage: KEY_USAGE }),
  );
  requireKeys(settings, usage);
  const beganAt = Math.max(Date.now(), latest.stamp + 1, state.lastBeganAt + 1);
  const keyId = currentKeyId(settings) ?? null;
  const running: RunningSnapshot = {
    id: idFloor(beganAt) + toHex(randomBytes(8)),
    beganAt,
    pages: 0,
    versions: 0,
    keyId,
    neededKeyIds: keyId === null ? [] : [keyId],
    lastBucketId: latest.bucketId,
    table: SAVED_TABLES[0]?.name ?? null,
    after: null,
  };
  await SNAPSHOTS.advance(db, state, { ...state, lastBeganAt: beganAt, running }, [trusted]);
}

/** Gives the snapshot as it stands after the page, and the rows read. */
async function savePage(
  runtime: Runtime,
  trusted: Guard,
  running: RunningSnapshot,
  table: SavedTable,
): Promise<[RunningSnapshot, number]> {
  const query = combine({ read: await pageQuery(runtime.db, table, running), usage: KEY_USAGE });
  const lease = await leaseMemory(PAGE_MEMORY);
  try {
    const { read, usage } = await runtime.db.write([trusted], query);
    if (read.rowCount > 0) await writeSnapshotPart(runtime, running.id, running.pages, read.page);
    const nextTable = read.after ? table : SAVED_TABLES[SAVED_TABLES.indexOf(table) + 1];
    const next = {
      ...running,
      pages: running.pages + Math.sign(read.rowCount),
      versions: running.versions + (read.page.versions?.length ?? 0),
      neededKeyIds: [...new Set([...running.neededKeyIds, ...keyIdsOf(usage)])],
      table: nextTable?.name ?? null,
      after: read.after,
    };
    return [next, read.rowCount];
  } finally {
    lease.release();
  }
}

async function saveManifest(runtime: Runtime, running: RunningSnapshot): Promise<Manifest> {
  const { id, beganAt, pages, versions, keyId, neededKeyIds } = running;
  const manifest = { id, beganAt, pages, versions, keyId, neededKeyIds, finishedAt: Date.now() };
  await writeSnapshotPart(runtime, id, "manifest", manifest);
  return manifest;
}

/** Deletes a page of what is older than `complete`. True if there may be more. */
async function pruneBefore({ r2 }: Runtime, complete: Manifest): Promise<boolean> {
  const { objects, truncated } = await callR2(() => r2.list({ prefix: SNAPSHOT_PREFIX }));
  const older = objects.map(({ key }) => key).filter((key) => key < SNAPSHOT_PREFIX + complete.id);
  if (older.length > 0) await callR2(() => r2.delete(older));
  return truncated && older.length === objects.length;
}

/** Works on the running snapshot, and begins one when it is due. */
export async function tendSnapshots(runtime: Runtime, trusted: Guard): Promise<Progress> {
  const { db, settings } = runtime;
  const survey = combine({
    state: SNAPSHOTS.query,
    usage: KEY_USAGE,
    awaited: awaitsSnapshotQuery(settings),
  });
  const counts = { saved_rows: 0, completed_snapshots: 0 };
  let began = false;
  for (let moves = 0; moves < MOVES_PER_ROUND && counts.saved_rows < ROWS_PER_ROUND; moves++) {
    const { state, usage, awaited } = await db.read(survey);
    const { running, complete } = state;
    const advance = (change: Partial<Snapshots>): Promise<boolean> =>
      SNAPSHOTS.advance(db, state, { ...state, ...change }, [trusted]);

    // One that another release or another key began may have to begin again.
    const table = SAVED_TABLES.find(({ name }) => name === running?.table);
    if (running?.keyId === (currentKeyId(settings) ?? null) && (table || running.table === null)) {
      if (table) {
        const [next, rowCount] = await savePage(runtime, trusted, running, table);
        counts.saved_rows += rowCount;
        await advance({ running: next });
      } else if (await advance({ running: null, complete: await saveManifest(runtime, running) })) {
        counts.completed_snapshots++;
      }
    } else if (!began && (running || awaited || isStale(settings, complete, usage))) {
      await beginSnapshot(runtime, trusted);
      began = true;
    } else {
      return { counts, backlog: complete !== null && (await pruneBefore(runtime, complete)) };
    }
  }
  return { counts, backlog: true };
}
