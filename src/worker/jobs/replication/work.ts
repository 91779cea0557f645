// A target's turn: takes its keys in rounds, several abreast, and when none is due, searches buckets for more.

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
import type { Turn } from "../targets/kind.ts";
import { probe } from "./calls.ts";
import { Errand, type Round, TURN_IS_OVER } from "./errand.ts";
import { KeySync } from "./key.ts";
import { Lanes } from "./lanes.ts";
import { Ledger } from "./ledger.ts";
import { Remote } from "./remote.ts";

/** The first pause of a key in each state, which doubles up to the longest. */
const PAUSES: Record<QueuedKey["state"], [first: number, longest: number]> = {
  waiting: [SECOND, 5 * MINUTE],
  watched: [2 * SECOND, 5 * MINUTE],
  failed: [10 * MINUTE, 7 * DAY],
};
/** Far more than can be sent at once, since they share their calls to D1. */
const KEYS_PER_ROUND = 32;
/** If a round sets back this many new keys and gets none through, the target is down although it answers a listing. */
const MAX_NEW_SETBACKS = 5;

type S3Turn = Turn<S3Settings>;

interface Source {
  bucket: Bucket;
  rules: ReplicationRule[];
}

/** By bucket id. Leaves out a bucket that is gone, or has no rule for the target any more. */
async function sourcesOf({ runtime, target }: S3Turn, ids: readonly number[]): Promise<Map<number, Source>> {
  const buckets = await runtime.db.read(bucketsByIdQuery([...new Set(ids)]));
  const sources = buckets.map((bucket) => ({ bucket, rules: activeRules(bucket.config, target.name) }));
  return new Map(sources.filter(({ rules }) => rules.length > 0).map((one) => [one.bucket.id, one]));
}

function putOff(row: QueuedKey, state: QueuedKey["state"], error: string | null): void {
  const [first, longest] = PAUSES[state];
  const attempts = state === row.state ? row.attempts : 0;
  const dueAt = Date.now() + Math.min(longest, first * 2 ** attempts);
  Object.assign(row, { state, error, dueAt, attempts: attempts + 1 });
}

async function runErrand(errand: Errand, source: Source | undefined): Promise<void> {
  const { ledger, row } = errand;
  const sync = source && new KeySync(errand, source.bucket, source.rules);
  // Only a look at the target that began after the last late call could land is final.
  const isSettled = row.state !== "waiting" && row.unsureUntil <= Date.now();
  if ((await sync?.run()) === "paused") {
    // To the back of the queue, so that a large object shares the target with small ones.
    Object.assign(row, { state: "waiting", dueAt: Date.now(), error: null });
    return errand.save();
  }
  await errand.abandonUpload();
  if (isSettled && row.unsureUntil <= Date.now()) row.unsureUntil = 0;
  if (sync?.failure) putOff(row, "failed", sync.failure);
  else if (sync && row.unsureUntil > 0) putOff(row, "watched", null);
  else return ledger.save([removeKey(row)]);
  await errand.save();
}

/** `unfinished`: the turn ended first, and the key keeps its place. */
type Result = "done" | "unfinished" | { setback: unknown; isNew: boolean };

async function tryKey(errand: Errand, source: Source | undefined): Promise<Result> {
  const { row } = errand;
  try {
    await runErrand(errand, source);
    return "done";
  } catch (error) {
    if (hasCode(error, "OperationAborted")) throw error;
    if (error === TURN_IS_OVER) return errand.save().then(() => "unfinished");
    const isNew = row.attempts === 0;
    putOff(row, row.state === "watched" ? "watched" : "waiting", messageOf(error));
    await errand.save([], { error: `${source?.bucket.name}/${row.key}: ${messageOf(error)}` });
    return { setback: error, isNew };
  }
}

/** Throws if the target is down. */
async function runRound(turn: S3Turn, remote: Remote, keys: readonly QueuedKey[]): Promise<void> {
  const sources = await sourcesOf(
    turn,
    keys.map(({ bucketId }) => bucketId),
  );
  const round: Round = { turn, remote, lanes: new Lanes(), ledger: new Ledger(turn) };
  const errands = keys.map((row, place) =>
    tryKey(new Errand(round, row, place === 0), sources.get(row.bucketId)),
  );
  // Even if one throws, none may still be calling when the lease is given up.
  await Promise.allSettled(errands);
  const results = await Promise.all(errands);
  const setbacks = results.filter((result) => typeof result === "object");
  if (setbacks.length === 0 || results.includes("done")) return;
  await probe(remote);
  if (setbacks.filter(({ isNew }) => isNew).length >= MAX_NEW_SETBACKS) throw setbacks[0]?.setback;
}

async function search(turn: S3Turn, place: Search): Promise<void> {
  const { id } = turn.target;
  const { bucketId } = place;
  const source = (await sourcesOf(turn, [bucketId])).get(bucketId);
  if (!source) return turn.save([endSearch(id, bucketId)]);
  const { keys, next } = await turn.runtime.db.read(searchPageQuery(id, place, source.rules));
  const wanted = keys.filter((key) => reaches(source.rules, key));
  await turn.save([
    enqueue(
      id,
      bucketId,
      wanted.map((key) => [key, null]),
    ),
    next === undefined ? endSearch(id, bucketId) : moveSearch(id, { bucketId, after: next }),
  ]);
}

/** Gives the time at which there is more to do, or null. Throws if the target is down. */
export async function replicate(turn: S3Turn): Promise<number | null> {
  const { runtime, target } = turn;
  if (turn.isHalted) return null;
  const remote = new Remote(target.settings, turn.secret, () => turn.leaveQueue());
  for (let isInDoubt = turn.isFailing; !turn.isSpent(); ) {
    const { keys, place } = await runtime.db.read(
      combine({ keys: nextKeysQuery(target.id, KEYS_PER_ROUND), place: searchQuery(target.id) }),
    );
    const due = keys.filter(({ dueAt }) => dueAt <= Date.now()).slice(0, KEYS_PER_ROUND);
    if (due.length > 0) {
      // One small call finds out sooner than a round would that the target is still down.
      if (isInDoubt) await probe(remote);
      isInDoubt = false;
      await runRound(turn, remote, due);
    } else if (place) {
      await search(turn, place);
    } else {
      return keys.length > 0 ? Math.min(...keys.map(({ dueAt }) => dueAt)) : null;
    }
  }
  return Date.now();
}
