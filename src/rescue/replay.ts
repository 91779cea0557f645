// Rebuilds the index from a snapshot and the journal, as docs/storage-format.md describes. If a page or a piece
// cannot be read, that is reported, and the replay starts again from an older base. On the last base, it is
// skipped.

import { hasCode } from "../shared/errors.ts";
import type { Archive } from "../worker/store/archive/archive.ts";
import { editsOfChange, editsOfPage } from "../worker/store/archive/edits.ts";
import {
  findJournalEnd,
  JOURNAL_PREFIX,
  listPieces,
  pieceKey,
  readPiece,
} from "../worker/store/archive/pieces.ts";
import {
  type FoundSnapshot,
  findSnapshots,
  listSnapshotIds,
  readSnapshotPage,
  readSnapshotPart,
  SNAPSHOT_PREFIX,
  snapshotFolder,
} from "../worker/store/archive/snapshots.ts";
import { inBatches } from "./batches.ts";
import type { MissingKeys } from "./missing-keys.ts";
import { Tables } from "./tables.ts";
import type { Problem } from "./types.ts";

export interface Replayed {
  tables: Tables;
  snapshot: FoundSnapshot | null;
  /** The journal reaches back to the base, and nothing had to be skipped. */
  exact: boolean;
  /** A page or a piece was skipped, so a content without a version may be one whose version was lost. */
  hasHoles: boolean;
  recordedUntil: number | null;
  /** Writes before this time were not journaled, so an object made from their blobs may take its own key. */
  journalBeganAt: number;
}

/** Notes a damaged part of the record, and throws any other failure again. */
type Report = (name: string) => (error: unknown) => undefined;

/** False if a page was skipped. */
async function loadSnapshot(
  archive: Archive,
  snapshot: FoundSnapshot,
  tables: Tables,
  report: Report,
): Promise<boolean> {
  let isWhole = true;
  for (let number = 0; ; number++) {
    const copies = await readSnapshotPage(archive, snapshot, number).catch(
      report(snapshotFolder(snapshot.id, number)),
    );
    if (copies === null) return isWhole;
    isWhole &&= copies !== undefined;
    for (const copy of copies ?? []) for (const edit of editsOfPage(copy, snapshot)) tables.apply(edit);
  }
}

async function replayOn(
  archive: Archive,
  snapshot: FoundSnapshot | null,
  journal: { first: number; last: number },
  report: Report,
): Promise<Omit<Replayed, "exact">> {
  const tables = new Tables();
  let hasHoles = snapshot !== null && !(await loadSnapshot(archive, snapshot, tables, report));
  let recordedUntil = snapshot?.beganAt ?? null;
  let journalBeganAt = snapshot?.piece === undefined ? Number.MAX_SAFE_INTEGER : 0;
  const start = Math.max(journal.first, (snapshot?.piece ?? 0) + 1);
  const numbers = Array.from({ length: journal.last - start + 1 }, (_, index) => start + index);
  const pieces = inBatches(numbers, (number) => readPiece(archive, number).catch(report(pieceKey(number))));
  for await (const piece of pieces) {
    hasHoles ||= !piece;
    if (!piece) continue;
    for (const edit of piece.changes.flatMap(editsOfChange)) tables.apply(edit);
    const [first, last] = [piece.changes[0], piece.changes.at(-1)];
    if (last) recordedUntil = Math.max(recordedUntil ?? 0, last.at);
    journalBeganAt = Math.min(journalBeganAt, first?.at ?? piece.cutAt);
  }
  return { tables, snapshot, hasHoles, recordedUntil, journalBeganAt };
}

export async function replayRecord(
  archive: Archive,
  missingKeys: MissingKeys,
): Promise<Replayed & { problems: Problem[] }> {
  const problems = new Map<string, Problem>();
  const note = (name: string, message: string): void =>
    void problems.set(name, { kind: "record", name, message });
  const report: Report = (name) => (error) => {
    if (!hasCode(error, "DataDamaged")) throw error;
    if (hasCode(error.cause, "EncryptionKeyUnavailable")) {
      missingKeys.add(name, error.message);
    } else {
      note(name, error.message);
    }
  };

  // 1. List the record. A snapshot without a manifest was still running, but a damaged manifest is reported.
  const pieces = await listPieces(archive);
  const [first = 1] = pieces;
  const { last, settled: head } = await findJournalEnd(archive, pieces);
  const snapshots = await findSnapshots(archive);
  const [newest = null] = snapshots;
  for (const id of (await listSnapshotIds(archive)).filter((one) => one >= (newest?.id ?? ""))) {
    await readSnapshotPart(archive, id, "manifest").catch(report(snapshotFolder(id, "manifest")));
  }

  // 2. The bases that the journal reaches back to. Null is the empty index.
  const reaches = (piece: number | undefined): boolean =>
    piece !== undefined && head !== null && piece >= head.since && piece + 1 >= first;
  const bases = [...snapshots.filter(({ piece }) => reaches(piece)), ...(reaches(0) ? [null] : [])];
  for (const base of bases) {
    const replayed = await replayOn(archive, base, { first, last }, report);
    if (!replayed.hasHoles)
      return { ...replayed, exact: true, journalBeganAt: 0, problems: [...problems.values()] };
  }

  // 3. No base is exact, so use the newest snapshot. Only version 0.1.0 leaves no journal, or one that begins late.
  const replayed = await replayOn(archive, newest, { first, last }, report);
  const needed = (newest?.piece ?? 0) + 1;
  if (pieces.length === 0 && newest?.piece !== undefined) {
    note(JOURNAL_PREFIX, "It is missing, so changes since the snapshot are not known.");
  } else if (first > needed && missingKeys.isEmpty) {
    const name = newest ? JOURNAL_PREFIX : SNAPSHOT_PREFIX;
    note(name, `The journal starts at piece ${first}, and no snapshot that can be read reaches up to there.`);
  }
  return { ...replayed, exact: false, problems: [...problems.values()] };
}
