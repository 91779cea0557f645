// Decides, from what R2 and the index hold, what a recovery starts from.

import type { RecoveryRequest } from "../../../contract/maintenance.ts";
import { VarveError } from "../../../shared/errors.ts";
import { combine, firstRow, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { nullIfDamaged } from "../../store/archive/archive.ts";
import { findJournalEnd, listPieces, type Piece, readPiece } from "../../store/archive/pieces.ts";
import { type FoundSnapshot, findSnapshots } from "../../store/archive/snapshots.ts";
import { diagnose, type Fault } from "../../store/journal/diagnosis.ts";
import { newToken, POSITION, type Position } from "../../store/journal/position.ts";
import { archiveOf, deploymentOf } from "../../store/journal/r2.ts";
import { SNAPSHOTS } from "../../store/maintenance/snapshots.ts";
import type { Base, Plan, Recovery } from "./state.ts";

interface Situation {
  position: Position;
  fault: Fault | null;
  /** The newest readable piece that ends between two commits. */
  head: Piece | null;
  firstPiece: number;
  snapshots: FoundSnapshot[];
  /** The index saw the newest snapshot finish. */
  knowsSnapshot: boolean;
  isPartial: boolean;
}

/** Catches an R2 bucket that seems to be another deployment's, or that has been emptied. `force` overrides it. */
function reasonToRefuse({ settings }: Runtime, { position, fault, head }: Situation): string | null {
  if (fault?.kind === "emptied") return fault.reason;
  if (fault?.kind !== "foreign") return null;
  const masterKeys = [settings.masterKey, ...settings.oldMasterKeys];
  if (position.piece > 0) return "Another index owns the R2 bucket, and this one has a history of its own.";
  return head?.deployment && !masterKeys.map(deploymentOf).includes(head.deployment)
    ? "The R2 bucket belongs to a deployment with another VARVE_MASTER_KEY. Bind this one to a bucket of its own."
    : null;
}

/** What the recovery can start from, best first. */
function basesFor(situation: Situation): Base[] {
  const { position, fault, head, firstPiece, snapshots, knowsSnapshot, isPartial } = situation;
  const isWhole = !isPartial && (fault === null || fault.kind === "emptied");
  if (isWhole) return [];
  const reaches = (piece: number): boolean => head !== null && piece >= head.since && piece + 1 >= firstPiece;
  const bases: Base[] = [];

  // 1. A snapshot, or the empty index that the journal began with.
  for (const snapshot of snapshots) {
    const { piece } = snapshot;
    if (piece !== undefined && reaches(piece)) bases.push({ snapshot, carrySince: null, piece, exact: true });
  }
  if (reaches(0)) bases.push({ snapshot: null, carrySince: null, piece: 0, exact: true });

  // 2. The present index. It is the second choice, since jobs may have changed it after the rollback.
  const [newest = null] = snapshots;
  const isInJournal = fault?.kind === "behind" && position.piece > 0 && reaches(position.piece);
  const isNewerThanSnapshot = knowsSnapshot && newest?.piece === undefined && position.piece === 0;
  if (!isPartial && (isInJournal || isNewerThanSnapshot)) {
    return [...bases, { snapshot: null, carrySince: 0, piece: position.piece, exact: isInJournal }];
  }

  // 3. The newest snapshot, if any, with the present index's newer rows. Changes may be missing.
  const carrySince = newest?.beganAt ?? 0;
  return [...bases, { snapshot: newest, carrySince, piece: newest?.piece ?? 0, exact: false }];
}

/**
 * The last change in the present index's log that the journal has too. A rollback can restore changes as unshipped
 * that were shipped afterwards. Changes made since the rollback have later times, which tells them apart.
 */
async function lastShipped({ db }: Runtime, { position, head }: Situation): Promise<number> {
  if (!head?.settles || (position.piece > 0 && head.index !== position.index)) return position.shipped;
  const { at, seq } = head.settles;
  const found = await db.read(
    firstRow<{ seq: number | null }>(
      sql`SELECT max(seq) AS seq FROM changes WHERE (at, seq) <= (${at}, ${seq})`,
    ),
  );
  return Math.max(position.shipped, found?.seq ?? 0);
}

/** The time before which writes were not journaled. 0 unless R2 may hold such writes that no snapshot has. */
async function journalBeganAt(runtime: Runtime, { head, firstPiece, snapshots }: Situation): Promise<number> {
  if (snapshots.some(({ piece }) => piece !== undefined)) return 0;
  if (head === null) return Number.MAX_SAFE_INTEGER;
  if (head.since === 0 || firstPiece !== 1) return 0;
  return (await readPiece(archiveOf(runtime), 1).catch(nullIfDamaged))?.cutAt ?? 0;
}

/** Null if no recovery is needed. `interrupted` is an earlier one that cannot be continued. */
export async function planRecovery(
  runtime: Runtime,
  { force, salvage = false }: RecoveryRequest,
  interrupted: Partial<Recovery> | null,
): Promise<Plan | null> {
  const { db, settings } = runtime;
  const archive = archiveOf(runtime);
  const { position, known } = await db.read(combine({ position: POSITION.query, known: SNAPSHOTS.query }));
  // List first. A piece that arrives later then collides with the fence, and the recovery is planned again.
  const pieces = await listPieces(archive);
  const fault = await diagnose(runtime, position);
  if (fault === null && !force && interrupted === null) return null;

  const { last, settled: head } = await findJournalEnd(archive, pieces);
  const snapshots = await findSnapshots(archive);
  const [firstPiece = 1] = pieces;
  const knowsSnapshot = known.complete !== null && known.complete.id === snapshots[0]?.id;
  const isPartial = interrupted?.isPartial ?? false;
  const situation = { position, fault, head, firstPiece, snapshots, knowsSnapshot, isPartial };
  const index = position.index ?? interrupted?.fence?.index ?? newToken();
  const holdsBucket = fault?.kind === "foreign" && head?.index === index;
  const refusal = force || holdsBucket ? null : reasonToRefuse(runtime, situation);
  if (refusal) {
    throw new VarveError(
      "OperationAborted",
      `${refusal} To recover from this bucket all the same, use force.`,
    );
  }

  const number =
    1 +
    Math.max(pieces.at(-1) ?? 0, snapshots[0]?.piece ?? 0, fault?.kind === "emptied" ? position.piece : 0);
  const facts = {
    since: head?.since ?? number,
    settles: head?.settles ?? { at: 0, seq: 0 },
    cutAt: Date.now(),
  };
  return {
    fence: { number, index, stamp: newToken(), ...facts, deployment: deploymentOf(settings.masterKey) },
    bases: basesFor(situation),
    firstPiece,
    lastPiece: fault?.kind === "behind" ? Math.max(last, position.piece) : last,
    mergeAfter: await lastShipped(runtime, situation),
    journalBeganAt: await journalBeganAt(runtime, situation),
    salvagesAll: salvage || (interrupted?.salvagesAll ?? false),
  };
}
