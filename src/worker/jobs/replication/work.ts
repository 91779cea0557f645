// One run of an S3 target. It takes due keys from the queue in rounds, and replicates each round's keys
// concurrently. When none is due, it continues the search of a bucket for existing objects that have not been sent.

import type { S3Settings } from "../../../contract/targets.ts";
import { hasCode, messageOf } from "../../../shared/errors.ts";
import { DAY, MINUTE, SECOND } from "../../../shared/time.ts";
import { combine } from "../../core/database.ts";
import { bucketsByIdQuery } from "../../store/buckets.ts";
import type { Bucket } from "../../store/model.ts";
import {
  endSearch,
  enqueue,
  moveSearch,
  nextKeysQuery,
  type QueuedKey,
  removeKey,
  type Search,
  searchQuery,
} from "../../store/replication/queue.ts";
import { activeRules, type ReplicationRule, reaches } from "../../store/replication/rules.ts";
import { searchPageQuery } from "../../store/replication/unsent.ts";
import { ConnectionPool } from "../connections.ts";
import type { TargetRun } from "../targets/kind.ts";
import { CONNECTIONS } from "./bytes.ts";
import { probe } from "./calls.ts";
import { IndexBatcher } from "./index-batcher.ts";
import { KeySync } from "./key-sync.ts";
import { KeyTask, type Round, RUN_IS_OVER } from "./key-task.ts";
import { Remote } from "./remote.ts";

/** The first pause of a key in each state, which doubles up to the longest. */
const PAUSES: Record<QueuedKey["state"], [first: number, longest: number]> = {
  waiting: [SECOND, 5 * MINUTE],
  watched: [2 * SECOND, 5 * MINUTE],
  failed: [10 * MINUTE, 7 * DAY],
};
/** Far more than can be sent at once, since they share their calls to D1. */
const KEYS_PER_ROUND = 32;
/** If this many keys fail for the first time in a round and none succeeds, the target counts as down. */
const MAX_NEW_FAILURES = 5;

type S3Run = TargetRun<S3Settings>;

interface Source {
  bucket: Bucket;
  rules: ReplicationRule[];
}

/** By bucket id. Leaves out a bucket that is gone, or has no rule for the target any more. */
async function sourcesOf({ runtime, target }: S3Run, ids: readonly number[]): Promise<Map<number, Source>> {
  const buckets = await runtime.db.read(bucketsByIdQuery([...new Set(ids)]));
  const sources = buckets.map((bucket) => ({ bucket, rules: activeRules(bucket.config, target.name) }));
  return new Map(sources.filter(({ rules }) => rules.length > 0).map((one) => [one.bucket.id, one]));
}

function postpone(row: QueuedKey, state: QueuedKey["state"], error: string | null): void {
  const [first, longest] = PAUSES[state];
  const attempts = state === row.state ? row.attempts : 0;
  const dueAt = Date.now() + Math.min(longest, first * 2 ** attempts);
  Object.assign(row, { state, error, dueAt, attempts: attempts + 1 });
}

async function runTask(task: KeyTask, source: Source | undefined): Promise<void> {
  const { batcher, row } = task;
  const sync = source && new KeySync(task, source.bucket, source.rules);
  // The key is known to be right only if this check began after the last unanswered call could have landed.
  const isSettled = row.state !== "waiting" && row.unsureUntil <= Date.now();
  if ((await sync?.run()) === "paused") {
    // To the back of the queue, so that a large object shares the target with small ones.
    Object.assign(row, { state: "waiting", dueAt: Date.now(), error: null });
    return task.save();
  }
  await task.abandonUpload();
  if (isSettled && row.unsureUntil <= Date.now()) row.unsureUntil = 0;
  if (sync?.failure) postpone(row, "failed", sync.failure);
  else if (sync && row.unsureUntil > 0) postpone(row, "watched", null);
  else return batcher.save([removeKey(row)]);
  await task.save();
}

/** `unfinished`: the run ended first, and the key keeps its place in the queue. */
type Result = "done" | "unfinished" | { failure: unknown; isNew: boolean };

async function tryKey(task: KeyTask, source: Source | undefined): Promise<Result> {
  const { row } = task;
  try {
    await runTask(task, source);
    return "done";
  } catch (error) {
    if (hasCode(error, "OperationAborted")) throw error;
    if (error === RUN_IS_OVER) return task.save().then(() => "unfinished");
    const isNew = row.attempts === 0;
    postpone(row, row.state === "watched" ? "watched" : "waiting", messageOf(error));
    await task.save([], { error: `${source?.bucket.name}/${row.key}: ${messageOf(error)}` });
    return { failure: error, isNew };
  }
}

/** Throws if the target is down. */
async function runRound(run: S3Run, remote: Remote, keys: readonly QueuedKey[]): Promise<void> {
  const sources = await sourcesOf(
    run,
    keys.map(({ bucketId }) => bucketId),
  );
  const connections = new ConnectionPool(CONNECTIONS);
  const round: Round = { run, remote, connections, batcher: new IndexBatcher(run) };
  const tasks = keys.map((row, place) =>
    tryKey(new KeyTask(round, row, place === 0), sources.get(row.bucketId)),
  );
  // Even if one throws, none may still be calling when the lease is given up.
  await Promise.allSettled(tasks);
  const results = await Promise.all(tasks);
  const failures = results.filter((result) => typeof result === "object");
  if (failures.length === 0 || results.includes("done")) return;
  await probe(remote);
  if (failures.filter(({ isNew }) => isNew).length >= MAX_NEW_FAILURES) throw failures[0]?.failure;
}

async function search(run: S3Run, place: Search): Promise<void> {
  const { id } = run.target;
  const { bucketId } = place;
  const source = (await sourcesOf(run, [bucketId])).get(bucketId);
  if (!source) return run.save([endSearch(id, bucketId)]);
  const { keys, next } = await run.runtime.db.read(searchPageQuery(id, place, source.rules));
  const wanted = keys.filter((key) => reaches(source.rules, key));
  await run.save([
    enqueue(
      id,
      bucketId,
      wanted.map((key) => [key, null]),
    ),
    next === undefined ? endSearch(id, bucketId) : moveSearch(id, { bucketId, after: next }),
  ]);
}

/** Gives the time at which there is more to do, or null. Throws if the target is down. */
export async function replicate(run: S3Run): Promise<number | null> {
  const { runtime, target } = run;
  if (run.isHalted) return null;
  const remote = new Remote(target.settings, run.secret, () => run.leaveQueue());
  for (let isInDoubt = run.isFailing; !run.isSpent(); ) {
    const { keys, place } = await runtime.db.read(
      combine({ keys: nextKeysQuery(target.id, KEYS_PER_ROUND), place: searchQuery(target.id) }),
    );
    const due = keys.filter(({ dueAt }) => dueAt <= Date.now()).slice(0, KEYS_PER_ROUND);
    if (due.length > 0) {
      // One small call finds out sooner than a round would that the target is still down.
      if (isInDoubt) await probe(remote);
      isInDoubt = false;
      await runRound(run, remote, due);
    } else if (place) {
      await search(run, place);
    } else {
      return keys.length > 0 ? Math.min(...keys.map(({ dueAt }) => dueAt)) : null;
    }
  }
  return Date.now();
}
