// The part of the scrub that reads the journal and the kept snapshots back. The index still has everything, so
// damage is repaired by marking the snapshots as distrusted, which makes new ones due.

import { hasCode } from "../../../shared/errors.ts";
import { logFailure } from "../../../shared/log.ts";
import { MiB } from "../../core/bytes.ts";
import { combine, sql } from "../../core/database.ts";
import { reserveMemory } from "../../core/memory.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { Archive } from "../../store/archive/archive.ts";
import { pieceKey, readPiece } from "../../store/archive/pieces.ts";
import { readSnapshotPart, type SnapshotPart, snapshotFolder } from "../../store/archive/snapshots.ts";
import { damagedObject } from "../../store/blobs/buffered.ts";
import { POSITION } from "../../store/journal/position.ts";
import { archiveOf } from "../../store/journal/r2.ts";
import { keptSnapshots, SNAPSHOTS } from "../../store/maintenance/snapshots.ts";

const RECORDS_PER_ROUND = 100;
const RECORD_MEMORY = 10 * MiB;

const KEPT = combine({ snapshots: SNAPSHOTS.query, position: POSITION.query });

/** A piece of the journal, or a part of a snapshot. They are checked in the order of their names. */
interface ArchiveRecord {
  name: string;
  read(archive: Archive): Promise<unknown>;
}

function snapshotRecord(id: string, part: SnapshotPart): ArchiveRecord {
  const name = snapshotFolder(id, part);
  return {
    name,
    async read(archive: Archive): Promise<void> {
      if ((await readSnapshotPart(archive, id, part)).length === 0) throw damagedObject(name, "is missing");
    },
  };
}

function range(first: number, end: number): number[] {
  return Array.from({ length: Math.max(0, end - first) }, (_, offset) => first + offset);
}

/** All that a recovery could need now. */
async function neededRecords({ db }: Runtime): Promise<ArchiveRecord[]> {
  const { snapshots, position } = await db.read(KEPT);
  const kept = keptSnapshots(snapshots);
  const pieces = range((kept[0]?.piece ?? position.since) + 1, position.piece + 1);
  return [
    ...pieces.map((number) => ({ name: pieceKey(number), read: (from: Archive) => readPiece(from, number) })),
    ...kept.flatMap(({ id, pages }) =>
      [...range(0, pages), "manifest" as const].map((part) => snapshotRecord(id, part)),
    ),
  ].sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** Gives the name to go on after, or null at the end. */
export async function scrubArchive(
  runtime: Runtime,
  after: string,
): Promise<{ next: string | null; damaged: number }> {
  const records = (await neededRecords(runtime))
    .filter(({ name }) => name > after)
    .slice(0, RECORDS_PER_ROUND);
  const faults = new Map<string, unknown>();
  for (const { name, read } of records) {
    const reservation = await reserveMemory(RECORD_MEMORY);
    try {
      await read(archiveOf(runtime));
    } catch (error) {
      if (hasCode(error, "DataDamaged")) faults.set(name, error);
      else if (!hasCode(error, "EncryptionKeyUnavailable")) throw error;
    } finally {
      reservation.release();
    }
  }
  // A record that was pruned during the check is missing too, but is no longer needed.
  const damaged =
    faults.size > 0 ? (await neededRecords(runtime)).filter(({ name }) => faults.has(name)) : [];
  for (const { name } of damaged) logFailure("damage found", faults.get(name));
  if (damaged.length > 0) {
    await runtime.db.write([
      sql`UPDATE state SET value = json_set(value, '$.distrustedUpTo', value ->> 'lastBeganAt') WHERE name = 'snapshots'`,
    ]);
  }
  return { next: records[RECORDS_PER_ROUND - 1]?.name ?? null, damaged: damaged.length };
}
