// One round of maintenance, started by the cron, a `maintain` message or an admin. Every step is bounded, so a round
// costs the same at any size, and every step may fail or run twice at once without harm to the others.
//
// 1. trust.ts checks the index against the journal in R2.
// 2. If they match, `STORAGE_STEPS` run: all that deletes, rewrites, saves or checks stored data.
// 3. `RECORD_STEPS` run in any case.
// 4. If a step stopped at its bound, another round is queued. Rounds that queue each other are a "chain".

import type { MaintenanceReport, StepReport } from "../../../contract/maintenance.ts";
import { toVarveError } from "../../../shared/errors.ts";
import { log, logFailure } from "../../../shared/log.ts";
import { DAY } from "../../../shared/time.ts";
import { expireAuditEntries } from "../../access/index.ts";
import { removeExpiredSignInRecords } from "../../auth/index.ts";
import { type Guard, rows, sql } from "../../core/database.ts";
import { idFloor, newId } from "../../core/ids.ts";
import type { Runtime } from "../../core/runtime.ts";
import { tryToShip } from "../../store/journal/ship.ts";
import { StateEntry } from "../../store/maintenance/state.ts";
import { recordHistory } from "../../store/usage-history.ts";
import { schedulePacking } from "../packer/index.ts";
import { alertAndWakeTargets } from "../targets/alerts.ts";
import { collectGarbage, stampGarbage } from "./collect.ts";
import { expire } from "./expire.ts";
import { keepNewest } from "./keep/index.ts";
import { pruneArchive } from "./prune.ts";
import { reencrypt } from "./reencrypt.ts";
import { scrub } from "./scrub.ts";
import { takeSnapshots } from "./snapshot.ts";
import type { Progress, RoundOptions } from "./step.ts";
import { sweepOrphans } from "./sweep.ts";
import { checkIndex, type Verdict } from "./trust.ts";

/** The id of the round that began last. An id contains its time. */
export const NEWEST_ROUND = new StateEntry("newest-round", "");
const FORGOTTEN_PER_ROUND = 10_000;

/** `commits` keeps a resent batch from landing twice. No batch is still in flight a day later, so old rows can go. */
async function forgetCommits({ db }: Runtime): Promise<Progress> {
  const forgotten = await db.read(
    rows(sql`DELETE FROM commits WHERE id IN
      (SELECT id FROM commits WHERE id < ${idFloor(Date.now() - DAY)} LIMIT ${FORGOTTEN_PER_ROUND}) RETURNING 1`),
  );
  return { counts: { forgotten: forgotten.length }, backlog: forgotten.length === FORGOTTEN_PER_ROUND };
}

async function ship(runtime: Runtime): Promise<Progress> {
  return { counts: {}, backlog: (await tryToShip(runtime)) === null };
}

type StorageStep = (runtime: Runtime, trusted: Guard, options: RoundOptions) => Promise<Progress>;

/**
 * These need an index that can be trusted. The order matters: the first steps make garbage, `stamp` dates it, and
 * `collect` deletes it only once snapshots have begun after that date (see collect.ts).
 */
const STORAGE_STEPS: Record<string, StorageStep> = {
  journal: ship,
  async expire(runtime: Runtime): Promise<Progress> {
    const { expiredVersions, abortedUploads, more } = await expire(runtime);
    return { counts: { expired_versions: expiredVersions, aborted_uploads: abortedUploads }, backlog: more };
  },
  "keep newest": keepNewest,
  async packing(runtime: Runtime): Promise<Progress> {
    const { jobsWoken, repacksStarted, backlog } = await schedulePacking(runtime);
    return { counts: { woken_jobs: jobsWoken, started_repacks: repacksStarted }, backlog };
  },
  reencrypt: (runtime, _, options) => reencrypt(runtime, options),
  sweep: sweepOrphans,
  stamp: stampGarbage,
  snapshot: takeSnapshots,
  prune: pruneArchive,
  collect: collectGarbage,
  scrub: (runtime, _, options) => scrub(runtime, options),
  "journal again": ship,
};

/** These record usage, remove old rows and wake targets. They touch no stored data. */
const RECORD_STEPS: Record<string, (runtime: Runtime) => Promise<Progress>> = {
  history: (runtime) => recordHistory(runtime).then(() => ({ counts: {} })),
  audit: async (runtime) => ({ counts: { removed: await expireAuditEntries(runtime) } }),
  "sign-in": async (runtime) => ({ counts: { removed: await removeExpiredSignInRecords(runtime) } }),
  commits: forgetCommits,
  targets: alertAndWakeTargets,
};

async function runStep(name: string, step: () => Promise<Progress>): Promise<StepReport> {
  try {
    const { counts, backlog } = await step();
    return { name, outcome: backlog ? "backlog" : "done", counts, message: null };
  } catch (error) {
    logFailure("maintenance step failed", error, { step: name });
    return { name, outcome: "failed", counts: {}, message: toVarveError(error).message };
  }
}

/** Queues another round for the backlog. Only the newest round does, so the cron never starts a second chain. */
async function continueChain({ db, queue }: Runtime, round: string): Promise<Progress> {
  const newest = (await db.read(NEWEST_ROUND.query)) === round;
  if (newest) await queue.send({ job: "maintain" });
  return { counts: { queued_rounds: Number(newest) } };
}

export async function runMaintenance(
  runtime: Runtime,
  options: RoundOptions = {},
): Promise<MaintenanceReport> {
  const round = newId();
  const index: { verdict?: Verdict } = {};
  const steps = [
    await runStep("check index", async () => {
      await runtime.db.write([NEWEST_ROUND.set(round)]);
      index.verdict = await checkIndex(runtime);
      return { counts: {} };
    }),
  ];
  const { verdict } = index;
  const halted = verdict && "halted" in verdict ? verdict.halted : null;
  if (halted) logFailure("maintenance halted", halted);

  for (const [name, step] of Object.entries(STORAGE_STEPS)) {
    steps.push(
      verdict && "trusted" in verdict
        ? await runStep(name, () => step(runtime, verdict.trusted, options))
        : { name, outcome: "skipped", counts: {}, message: "The index is not known to be sound." },
    );
  }
  for (const [name, step] of Object.entries(RECORD_STEPS))
    steps.push(await runStep(name, () => step(runtime)));

  const backlog = steps.some(({ outcome }) => outcome === "backlog");
  if (backlog) steps.push(await runStep("continue", () => continueChain(runtime, round)));
  const failed = steps.filter(({ outcome }) => outcome === "failed").length;
  log("maintenance", { backlog, halted: halted !== null, failed_steps: failed, d1_calls: runtime.db.calls });
  return { backlog, halted, steps };
}
