// The "restore" and "replay" phases: stage the snapshot's rows, then apply the journal to them. If a page or a
// piece cannot be read, the recovery starts again from its next base. On the last base, it is reported and skipped.

import { hasCode } from "../../../shared/errors.ts";
import { logFailure } from "../../../shared/log.ts";
import { MiB } from "../../core/bytes.ts";
import type { Runtime } from "../../core/runtime.ts";
import { VERSIONS } from "../../core/tables.ts";
import { type Edit, editsOfChange, editsOfPage } from "../../store/archive/edits.ts";
import { readPiece } from "../../store/archive/pieces.ts";
import { readSnapshotPage } from "../../store/archive/snapshots.ts";
import { archiveOf } from "../../store/journal/r2.ts";
import { addFinding } from "./findings.ts";
import { stage } from "./staging.ts";
import { type Move, NOTHING_TO_DO, type Recovery } from "./state.ts";

/** Most pieces are small, so a move takes several. It ends with the one that reaches any of these. */
const MOVE = { pieces: 50, edits: 1000, characters: MiB };

function fallBackOrSkip(recovery: Recovery, what: string, cause: string, cursor: string): Move {
  const [, fallback, ...others] = recovery.bases;
  logFailure("recovery cannot read", cause);
  if (!fallback) {
    return {
      steps: [addFinding("not-restored", {}, `${what} could not be read. ${cause}`)],
      cursor,
      change: { hasHoles: true },
    };
  }
  const restart = { phase: "prepare", snapshot: fallback.snapshot, snapshotVersions: 0 } as const;
  return { steps: [], cursor: "", change: { ...restart, bases: [fallback, ...others] } };
}

function damageOf(error: unknown): { damage: string } {
  if (hasCode(error, "DataDamaged")) return { damage: error.message };
  throw error;
}

/** The cursor is a page's number. */
export async function restoreSnapshot(runtime: Runtime, recovery: Recovery): Promise<Move> {
  const { snapshot, snapshotVersions } = recovery;
  const number = Number(recovery.cursor);
  const copies = snapshot && (await readSnapshotPage(archiveOf(runtime), snapshot, number).catch(damageOf));
  if (!snapshot || copies === null) return NOTHING_TO_DO;
  const cursor = String(number + 1);
  if ("damage" in copies)
    return fallBackOrSkip(recovery, `Page ${number} of the snapshot`, copies.damage, cursor);
  const versions = copies[0]?.document[VERSIONS.name]?.length ?? 0;
  const steps = copies.flatMap((copy) => editsOfPage(copy, snapshot)).map(stage);
  return { steps, cursor, change: { snapshotVersions: snapshotVersions + versions } };
}

/** The cursor is the last piece that is done. */
export async function replayJournal(runtime: Runtime, recovery: Recovery): Promise<Move> {
  const { bases, firstPiece, lastPiece } = recovery;
  const start = recovery.cursor === "" ? (bases[0]?.piece ?? 0) : Number(recovery.cursor);
  if (start > lastPiece) {
    const detail = "The journal is missing, so changes since the snapshot are not known, nor are deletions.";
    return { steps: [addFinding("not-restored", {}, detail)], cursor: null, change: { hasHoles: true } };
  }
  if (start === lastPiece) return NOTHING_TO_DO;
  if (start + 1 < firstPiece) {
    return fallBackOrSkip(
      recovery,
      `The journal before piece ${firstPiece}`,
      "It is missing.",
      String(firstPiece - 1),
    );
  }
  const edits: Edit[] = [];
  let [done, characters] = [start, 0];
  while (
    done < Math.min(lastPiece, start + MOVE.pieces) &&
    edits.length < MOVE.edits &&
    characters < MOVE.characters
  ) {
    const piece = await readPiece(archiveOf(runtime), done + 1).catch(damageOf);
    if ("damage" in piece) {
      if (done > start) break;
      return fallBackOrSkip(recovery, `Piece ${done + 1} of the journal`, piece.damage, String(done + 1));
    }
    edits.push(...piece.changes.flatMap(editsOfChange));
    characters += JSON.stringify(piece.changes).length;
    done++;
  }
  return { steps: edits.map(stage), cursor: String(done) };
}
