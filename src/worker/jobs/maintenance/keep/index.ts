// Runs the rules that keep the newest releases. Due rules are served in rotation, one page each, until the round's
// limits are reached. Clients may write between a page's read and its commit, so the commit's guards check all that
// the deletion relies on. pass.ts decides what is deleted, and progress.ts keeps each rule's place.

import { hasCode } from "../../../../shared/errors.ts";
import { MINUTE } from "../../../../shared/time.ts";
import { maintenanceAuditStep } from "../../../access/index.ts";
import type { Guard, Step } from "../../../core/database.ts";
import type { Runtime } from "../../../core/runtime.ts";
import { bucketExists, sectionUnchanged } from "../../../store/buckets.ts";
import { deleteObjects } from "../../../store/delete.ts";
import { noneUploading, objectCountIs, releasePageQuery, stillThere } from "../../../store/releases.ts";
import type { Progress } from "../step.ts";
import { applyPage, beginPass, folderOf, nextPage, type PageResult } from "./pass.ts";
import {
  dueAgainQuery,
  dueRulesQuery,
  type RuleProgress,
  sameTurn,
  saveProgress,
  stillWatched,
} from "./progress.ts";
import { forgetEmptyRemnants, remnantSteps } from "./remnants.ts";

const ROUND_RULES = 24;
/** A page takes up to two calls to D1, and a small rule takes three pages. */
const ROUND_PAGES = 4 * ROUND_RULES;
const ROUND_READS = 60_000;
const ROUND_DELETIONS = 3000;
/** An entry of the audit log has room for 1 KiB. */
const AUDITED_CHARACTERS = 700;

interface RoundWork {
  pages: number;
  read: number;
  deleted: number;
}

function isSpent({ pages, read, deleted }: RoundWork): boolean {
  return pages >= ROUND_PAGES || read >= ROUND_READS || deleted >= ROUND_DELETIONS;
}

function auditOf({ bucket, rule }: RuleProgress, { objects, releases }: PageResult): Step {
  const { prefix, ...terms } = rule;
  let room = AUDITED_CHARACTERS;
  const names = releases
    .map((name) => name.slice(prefix.length))
    .filter((name) => {
      room -= JSON.stringify(name).length + 1;
      return room >= 0;
    });
  const size = objects.reduce((total, object) => total + object.size, 0);
  return maintenanceAuditStep({
    kind: "change",
    action: "keep_newest.delete",
    target: `${bucket.name}/${prefix}`,
    detail: { ...terms, releases: releases.length, objects: objects.length, size, names },
  });
}

/** Checks that the N newest releases still exist, and that those being deleted have not been written to. */
function guardsOf(progress: RuleProgress, { pass, objects, releases, partial }: PageResult): Guard[] {
  const { bucket, rule } = progress;
  return [
    stillThere(bucket, pass.kept),
    noneUploading(bucket, rule, releases),
    ...(partial
      ? releases.map((folder) => stillWatched(progress, folder))
      : [objectCountIs(bucket, rule, releases, objects.length)]),
  ];
}

async function readNextPage({ db }: Runtime, progress: RuleProgress, work: RoundWork): Promise<PageResult> {
  const { bucket, rule, pass } = progress;
  // A pass is saved before it reads anything, so that any write from then on sets `stirred` and causes another
  // pass.
  if (!pass) return { pass: beginPass(rule), objects: [], releases: [] };
  const found = await db.read(releasePageQuery(bucket, rule, nextPage(pass, rule)));
  work.read += found.length;
  return applyPage(pass, progress, found);
}

/** Gives the rule's progress, or "overtaken" if a client or another round has made it stale. */
async function runPage(
  runtime: Runtime,
  trusted: Guard,
  progress: RuleProgress,
  work: RoundWork,
): Promise<RuleProgress | "overtaken"> {
  const { bucket, remnants } = progress;
  const next = await readNextPage(runtime, progress, work);
  // `turn` restarts for a rule that is removed and added again, so the bucket's rules are checked as well.
  const preconditions = [
    trusted,
    bucketExists(bucket),
    sectionUnchanged(bucket, "keepNewest"),
    sameTurn(progress),
  ];
  const save = saveProgress(progress, next.pass);
  const deletions = next.objects.map(({ key, seq }) => ({ key, expectedSeq: seq }));
  const unfinished = next.partial ? folderOf(next.pass) : null;
  try {
    if (deletions.length === 0) {
      await runtime.db.write([
        ...preconditions,
        save,
        ...(remnants.length > 0 ? forgetEmptyRemnants(bucket) : []),
      ]);
    } else {
      await deleteObjects(runtime, bucket, deletions, "expiry", [
        ...preconditions,
        ...guardsOf(progress, next),
        save,
        ...remnantSteps(bucket, next.releases, unfinished),
        auditOf(progress, next),
      ]);
    }
  } catch (error) {
    if (hasCode(error, "OperationAborted")) return "overtaken";
    if (!hasCode(error, "ConditionalRequestConflict")) throw error;
    await runtime.db.write([...preconditions, saveProgress(progress, null)]);
    return "overtaken";
  }
  work.deleted += deletions.length;
  return { ...progress, turn: progress.turn + 1, pass: next.pass };
}

/** A rule's place in this round's queue. */
interface Waiting {
  progress: RuleProgress;
  /** Its pass began in an earlier round, and may have missed later writes, so a second pass follows. */
  isInherited: boolean;
  /** This is its second pass in this round. There is no third, since constant writes could spoil every one. */
  isRetry: boolean;
}

/** Gives the rule back if it has more to do in this round. */
async function runQueued(
  runtime: Runtime,
  trusted: Guard,
  waiting: Waiting,
  work: RoundWork,
): Promise<Waiting[]> {
  const after = await runPage(runtime, trusted, waiting.progress, work);
  if (after !== "overtaken" && after.pass?.phase.name !== "done") return [{ ...waiting, progress: after }];
  if (waiting.isRetry || (after !== "overtaken" && !waiting.isInherited)) return [];
  const again = await runtime.db.read(dueAgainQuery(waiting.progress));
  return again.map((progress) => ({ ...waiting, progress, isRetry: true }));
}

export async function keepNewest(runtime: Runtime, trusted: Guard): Promise<Progress> {
  const due = await runtime.db.read(dueRulesQuery(ROUND_RULES + 1));
  const queue = due
    .slice(0, ROUND_RULES)
    .map((progress): Waiting => ({ progress, isInherited: progress.pass !== null, isRetry: false }));
  const work = { pages: 0, read: 0, deleted: 0 };
  const failures: unknown[] = [];
  for (; !isSpent(work); work.pages++) {
    const waiting = queue.shift();
    if (!waiting) break;
    try {
      queue.push(...(await runQueued(runtime, trusted, waiting, work)));
    } catch (error) {
      if (!hasCode(error, "OperationAborted", "NoSuchBucket")) failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
  // Rules that fall due again at once, under a stream of uploads, must not keep rounds going.
  const isOverdue = (due[ROUND_RULES]?.dueAt ?? Date.now()) < Date.now() - MINUTE;
  return {
    counts: { examined_objects: work.read, deleted_objects: work.deleted },
    backlog: queue.length > 0 || isOverdue,
  };
}
