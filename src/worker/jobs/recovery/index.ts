// Rebuilds an index that was lost or rolled back, from a snapshot and the journal. docs/recovery.md has the procedure.
// An admin's requests to api/maintenance/recovery.ts drive it. The queue and the cron play no part.
//
// 1. plan.ts decides what to start from. The index is halted, and a "fence" is written to R2: an empty piece that
//    ends the journal, so that no other index can add to it.
// 2. The phases in `PHASES` run in order. Each works in "moves": bounded pieces, whose statements commit together
//    with the cursor. So a recovery can be cut short anywhere, and the next request continues it.
// 3. The last phase lifts the halt.
//
// Moves commit with the cause "recovery". The `journal_*` triggers neither log nor refuse such writes, although the
// index is halted, and `locked_version_kept` lets them delete locked versions.
//
// In this folder, the "present index" is what D1 held when the recovery began, "staged" rows are those in the table
// `restored` (staging.ts, which is unrelated to store/staging.ts), and a "late" write is one that a client made after
// the loss or rollback. A "base" is what the journal is replayed on, a "finding" is a line of the report, and a
// "folder" is the blobs of one content in R2.

import type { RecoveryPhase, RecoveryRequest } from "../../../contract/maintenance.ts";
import { hasCode, messageOf, VarveError } from "../../../shared/errors.ts";
import { log } from "../../../shared/log.ts";
import { SECOND } from "../../../shared/time.ts";
import { GiB } from "../../core/bytes.ts";
import { because } from "../../core/change-log.ts";
import { firstRow, sql } from "../../core/database.ts";
import { migrate } from "../../core/migrations.ts";
import type { Runtime } from "../../core/runtime.ts";
import { encodePiece, listPieces } from "../../store/archive/pieces.ts";
import { HALT } from "../../store/journal/position.ts";
import { archiveOf, createPiece, readMark } from "../../store/journal/r2.ts";
import { checkBlobs, reportLost } from "./check.ts";
import { adoptJournal, saveIndex } from "./finish.ts";
import { loadTables, wipeTables } from "./load.ts";
import { planRecovery } from "./plan.ts";
import { carryPresentRows, mergeUnshipped } from "./present.ts";
import { replayJournal, restoreSnapshot } from "./replay.ts";
import { salvageDeltas, salvageWhole } from "./salvage.ts";
import {
  type Fence,
  type Move,
  NOTHING_TO_DO,
  type Phase,
  type Plan,
  RECOVERY,
  type Recovery,
} from "./state.ts";
import { listUnexplained, reportUnexplained } from "./unexplained.ts";

const PER_REQUEST = { d1Calls: 400, bytes: GiB, milliseconds: 20 * SECOND };
/** An attempt fails only if a piece that was still being shipped, or another recovery, takes the fence's number. */
const FENCE_ATTEMPTS = 3;
const STAGED_ROWS_PER_MOVE = 2000;

const RECOVERING = "A recovery is under way. Repeat POST /_/api/admin/recovery until its phase is done.";

async function clearStaging({ db }: Runtime): Promise<Move> {
  if (!(await db.read(firstRow(sql`SELECT 1 FROM restored LIMIT 1`)))) return NOTHING_TO_DO;
  const some = sql`SELECT name, k1, k2, k3 FROM restored LIMIT ${STAGED_ROWS_PER_MOVE}`;
  return { steps: [sql`DELETE FROM restored WHERE (name, k1, k2, k3) IN (${some})`], cursor: "" };
}

/** Skips the phase for an index that lacks nothing. */
function ifRebuilding(phase: Phase): Phase {
  return async (runtime, recovery) => (recovery.bases.length > 0 ? phase(runtime, recovery) : NOTHING_TO_DO);
}

/**
 * The real tables are not touched until "wipe", by when everything has been read and staged.
 * - restore, replay (replay.ts): stage the snapshot's rows, and apply the journal to them.
 * - carry, merge (present.ts): stage what only the present index has.
 * - wipe, load (load.ts): empty the real tables, and fill them from the staged rows.
 * - check, report (check.ts): mark contents whose blobs are missing, and report those that stay damaged.
 * - survey, account (unexplained.ts): list the blobs that the index does not know, and report those that stay unused.
 * - salvage, salvage-deltas (salvage.ts): repair contents and make objects from those blobs.
 * - adopt, save (finish.ts): restart the journal at the fence, take a snapshot and lift the halt.
 */
const PHASES: [RecoveryPhase, Phase][] = [
  ["prepare", clearStaging],
  ["restore", ifRebuilding(restoreSnapshot)],
  ["carry", ifRebuilding(carryPresentRows)],
  ["replay", ifRebuilding(replayJournal)],
  ["merge", ifRebuilding(mergeUnshipped)],
  ["wipe", ifRebuilding(wipeTables)],
  ["load", ifRebuilding(loadTables)],
  ["check", checkBlobs],
  ["survey", listUnexplained],
  ["salvage", salvageWhole],
  ["salvage-deltas", salvageDeltas],
  ["account", reportUnexplained],
  ["report", reportLost],
  ["tidy", clearStaging],
  ["adopt", adoptJournal],
  ["save", saveIndex],
];

async function begin(
  { db }: Runtime,
  previous: Recovery | null,
  plan: Plan,
  isPartial: boolean,
): Promise<void> {
  const recovery: Recovery = {
    ...plan,
    phase: "prepare",
    beganAt: Date.now(),
    cursor: "",
    moves: 0,
    snapshot: plan.bases[0]?.snapshot ?? null,
    snapshotVersions: 0,
    hasHoles: false,
    isPartial,
    singleMoves: 0,
    clashes: [],
  };
  const steps = [HALT.set(RECOVERING), sql`DELETE FROM findings`, sql`DELETE FROM unexplained`];
  await RECOVERY.compareAndSwap(db, previous, recovery, steps);
}

/**
 * True if the fence is now the journal's last piece. False if other pieces have taken its place or followed it, as
 * when D1 was rolled back to the middle of an earlier recovery.
 */
async function writeFence(runtime: Runtime, fence: Fence): Promise<boolean> {
  const { number, stamp } = fence;
  const newest = (await listPieces(archiveOf(runtime), number)).at(-1);
  if (newest !== undefined) return newest === number && (await readMark(runtime, number))?.stamp === stamp;
  return createPiece(runtime, number, stamp, await encodePiece(runtime.settings, { ...fence, changes: [] }));
}

/** True once a recovery is under way and its fence is in place. False if no recovery is needed. */
async function beginOrResume(runtime: Runtime, request: RecoveryRequest): Promise<boolean> {
  for (let attempt = 0; attempt <= FENCE_ATTEMPTS; attempt++) {
    const previous = await runtime.db.read(RECOVERY.query);
    const interrupted: Partial<Recovery> | null = previous?.phase === "done" ? null : previous;
    if (interrupted?.fence && (await writeFence(runtime, interrupted.fence))) return true;
    // A recovery of the first release has no `isPartial`. It applied its snapshot directly to the real tables.
    const isPartial = interrupted?.isPartial ?? Boolean(interrupted?.snapshot);
    const plan = await planRecovery(runtime, request, interrupted && { ...interrupted, isPartial });
    if (plan === null) return false;
    await begin(runtime, previous, plan, isPartial);
  }
  throw new VarveError(
    "ServiceUnavailable",
    "Something else keeps writing to the journal. Please try again.",
  );
}

/** A move that breaks a constraint would fail on every attempt, so its `ifRefused` move is committed instead. */
async function commit(
  runtime: Runtime,
  recovery: Recovery,
  following: RecoveryPhase,
  move: Move,
): Promise<void> {
  const { steps, cursor, change, ifRefused } = move;
  const place = cursor === null ? { phase: following, cursor: "" } : { cursor };
  try {
    await RECOVERY.compareAndSwap(
      runtime.db,
      recovery,
      { ...recovery, ...change, ...place, moves: recovery.moves + 1 },
      because("recovery", steps),
    );
  } catch (error) {
    if (!ifRefused || !hasCode(error, "InternalError")) throw error;
    await commit(runtime, recovery, following, ifRefused(messageOf(error.cause)));
  }
}

/** Begins a recovery if one is called for, or forced, and takes it as far as one invocation should. */
export async function recover(runtime: Runtime, request: RecoveryRequest = {}): Promise<void> {
  const { db } = runtime;
  const deadline = Date.now() + PER_REQUEST.milliseconds;
  // A rollback may have undone migrations that this isolate takes for applied.
  await migrate(db);
  if (!(await beginOrResume(runtime, request))) return;

  let bytes = 0;
  do {
    const recovery = await db.read(RECOVERY.query);
    const position = PHASES.findIndex(([name]) => name === recovery?.phase);
    const [, phase] = PHASES[position] ?? [];
    if (!recovery || !phase) return;
    const move = await phase(runtime, recovery);
    await commit(runtime, recovery, PHASES[position + 1]?.[0] ?? "done", move);
    if (move.cursor === null) log("recovery", { finished_phase: recovery.phase });
    bytes += move.bytes ?? 0;
  } while (db.calls < PER_REQUEST.d1Calls && bytes < PER_REQUEST.bytes && Date.now() < deadline);
}
