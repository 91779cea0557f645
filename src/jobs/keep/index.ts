// Runs the rules that keep the newest releases. The due rules take turns, a page each, until the round's share of
// work is used up. Whatever was read may be stale by the time of the commit, which therefore checks it all again.

import { maintenanceAuditStep } from "../../access/index.ts";
import type { Guard, Step } from "../../core/database.ts";
import { hasCode } from "../../core/errors.ts";
import type { Runtime } from "../../core/runtime.ts";
import { MINUTE } from "../../core/time.ts";
import { bucketExists, sectionUnchanged } from "../../store/buckets.ts";
import { deleteObjects } from "../../store/delete.ts";
import { holdExactly, noneUploading, releasePageQuery, stillThere } from "../../store/releases.ts";
import type { Progress } from "../step.ts";
import { type Advance, advance, beginPass, folderOf, nextPage } from "./pass.ts";
import { dueRulesQuery, type RuleProgress, sameTurn, saveProgress, stillWatched } from "./progress.ts";

const ROUND_RULES = 12;
/** Each is two calls to D1. */
const ROUND_TURNS = 48;
const ROUND_READS = 60_000;
const ROUND_DELETIONS = 3000;
const MAX_REMNANTS = 20;
/** An entry of the audit log has room for 1 KiB. */
const AUDITED_CHARACTERS = 700;

interface Work {
  turns: number;
  read: number;
  deleted: number;
}

function isSpent({ turns, read, deleted }: Work): boolean {
  return turns >= ROUND_TURNS || read >= ROUND_READS || deleted >= ROUND_DELETIONS;
}

function auditOf({ bucket, rule }: RuleProgress, { objects, releases }: Advance): Step {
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

/** That N newer releases are still there, and that those which go have not been written to. */
function guardsOf(progress: RuleProgress, { pass, objects, releases, partial }: Advance): Guard[] {
  const { bucket, rule } = progress;
  return [
    sectionUnchanged(bucket, "keepNewest"),
    stillThere(bucket, pass.kept),
    noneUploading(bucket, rule, releases),
    ...(partial
      ? releases.map((folder) => stillWatched(progress, folder))
      : [holdExactly(bucket, rule, releases, objects.length)]),
  ];
}

function remnantsAfter({ remnants }: RuleProgress, { pass, releases, partial }: Advance): string[] {
  const others = remnants.filter((name) => !releases.includes(name));
  const unfinished = partial && folderOf(pass) !== null ? releases : [];
  return [...others, ...unfinished].slice(-MAX_REMNANTS);
}

async function nextAdvance({ db }: Runtime, progress: RuleProgress, work: Work): Promise<Advance> {
  const { bucket, rule, pass } = progress;
  // The start is saved before anything is read, so that a write from then on stirs the rule again.
  if (!pass) return { pass: beginPass(rule), objects: [], releases: [] };
  const found = await db.read(releasePageQuery(bucket, rule, nextPage(pass, rule)));
  work.read += found.length;
  return advance(pass, progress, found);
}

/** Gives the rule's progress, or null if it has no more to do in this round. */
async function takeTurn(
  runtime: Runtime,
  trusted: Guard,
  progress: RuleProgress,
  work: Work,
): Promise<RuleProgress | null> {
  const { bucket } = progress;
  const next = await nextAdvance(runtime, progress, work);
  const after = {
    ...progress,
    turn: progress.turn + 1,
    pass: next.pass,
    remnants: remnantsAfter(progress, next),
  };
  const standing = [trusted, bucketExists(bucket), sameTurn(progress)];
  const deletions = next.objects.map(({ key, seq }) => ({ key, expectedSeq: seq }));
  try {
    if (deletions.length === 0) await runtime.db.write([...standing, saveProgress(progress, after)]);
    else {
      const steps = [
        ...standing,
        ...guardsOf(progress, next),
        saveProgress(progress, after),
        auditOf(progress, next),
      ];
      await deleteObjects(runtime, bucket, deletions, "expiry", steps);
    }
  } catch (error) {
    if (!hasCode(error, "ConditionalRequestConflict")) throw error;
    // A client wrote meanwhile, so the next round ranks again.
    await runtime.db.write([...standing, saveProgress(progress, { ...progress, pass: null })]);
    return null;
  }
  work.deleted += deletions.length;
  return next.pass.phase.name === "done" ? null : after;
}

export async function keepNewest(runtime: Runtime, trusted: Guard): Promise<Progress> {
  const due = await runtime.db.read(dueRulesQuery(ROUND_RULES + 1));
  const waiting = due.slice(0, ROUND_RULES);
  const work = { turns: 0, read: 0, deleted: 0 };
  const failures: unknown[] = [];
  for (; !isSpent(work); work.turns++) {
    const progress = waiting.shift();
    if (!progress) break;
    try {
      const after = await takeTurn(runtime, trusted, progress, work);
      if (after) waiting.push(after);
    } catch (error) {
      if (!hasCode(error, "OperationAborted", "NoSuchBucket")) failures.push(error);
    }
  }
  if (failures.length > 0) throw failures[0];
  // Rules that fall due again at once, under a stream of uploads, must not keep rounds going.
  const isOverdue = (due[ROUND_RULES]?.dueAt ?? Date.now()) < Date.now() - MINUTE;
  return {
    counts: { examined_objects: work.read, deleted_objects: work.deleted },
    backlog: waiting.length > 0 || isOverdue,
  };
}
