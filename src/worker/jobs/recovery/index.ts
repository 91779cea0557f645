// Rebuilds an index that was lost or rolled back, from a snapshot and the journal, while it is halted. Each move
// commits with its cursor, so a recovery may be cut short and taken up again. See docs/recovery.md.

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
import { accountForRest, surveyBlobs } from "./unexplained.ts";

const PER_REQUEST = { d1Calls: 400, bytes: GiB, milliseconds: 20 * SECOND };
/** Each is lost only to a piece that was still on its way, or to another recovery. */
const FENCE_ATTEMPTS = 3;
const STAGED_ROWS_PER_MOVE = 2000;

const RECOVERING = "A recovery is under way. Repeat POST /_/api/admin/recovery until its phase is done.";

async function clearStaging({ db }: Runtime): Promise<Move> {
  if (!(await db.read(firstRow(sql`SELECT 1 FROM restored LIMIT 1`)))) return NOTHING_TO_DO;
  const some = sql`SELECT name, k1, k2, k3 FROM restored LIMIT ${STAGED_ROWS_PER_MOVE}`;
  return { steps: [sql`DELETE FROM restored WHERE (name, k1, k2, k3) IN (${some})`], cursor: "" };
}

function rebuilding(phase: Phase): Phase {
  return async (runtime, recovery) => (recovery.bases.length > 0 ? phase(runtime, recovery) : NOTHING_TO_DO);
}

/** The real tables stay as they are until everything has been read. */
const PHASES: [RecoveryPhase, Phase][] = [
  ["prepare", clearStaging],
  ["restore", rebuilding(restoreSnapshot)],
  ["carry", rebuilding(carryPresentRows)],
  ["replay", rebuilding(replayJournal)],
  ["merge", rebuilding(mergeUnshipped)],
  ["wipe", rebuilding(wipeTables)],
  ["load", rebuilding(loadTables)],
  ["check", checkBlobs],
  ["survey", surveyBlobs],
  ["salvage", salvageWhole],
  ["salvage-deltas", salvageDeltas],
  ["account", accountForRest],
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
  await RECOVERY.advance(db, previous, recovery, steps);
}

/** False if the journal has gone on past the plan, as it has after a rollback into an earlier recovery. */
async function raiseFence(runtime: Runtime, fence: Fence): Promise<boolean> {
  const { number, stamp } = fence;
  const newest = (await listPieces(archiveOf(runtime), number)).at(-1);
  if (newest !== undefined) return newest === number && (await readMark(runtime, number))?.stamp === stamp;
  return createPiece(runtime, number, stamp, await encodePiece(runtime.settings, { ...fence, changes: [] }));
}

/** True once a recovery is under way and holds the end of the journal. False if none is called for. */
async function takeUp(runtime: Runtime, request: RecoveryRequest): Promise<boolean> {
  for (let attempt = 0; attempt <= FENCE_ATTEMPTS; attempt++) {
    const previous = await runtime.db.read(RECOVERY.query);
    const interrupted: Partial<Recovery> | null = previous?.phase === "done" ? null : previous;
    if (interrupted?.fence && (await raiseFence(runtime, interrupted.fence))) return true;
    // The first release applied its snapshot straight to the tables.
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

/** A move that the index refuses would be refused for ever, so it gives way to the one that it names. */
async function commit(
  runtime: Runtime,
  recovery: Recovery,
  following: RecoveryPhase,
  move: Move,
): Promise<void> {
  const { steps, cursor, change, ifRefused } = move;
  const place = cursor === null ? { phase: following, cursor: "" } : { cursor };
  try {
    await RECOVERY.advance(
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
  if (!(await takeUp(runtime, request))) return;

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
