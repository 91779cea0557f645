// A target's turn: takes its keys one at a time, and when none is due, searches buckets for more.

import type { S3Settings } from "../../contract/targets.ts";
import { combine } from "../../core/database.ts";
import { hasCode, messageOf, VarveError } from "../../core/errors.ts";
import { DAY, MINUTE, SECOND } from "../../core/time.ts";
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
import { Errand } from "./errand.ts";
import { KeySync } from "./key.ts";
import { Remote } from "./remote.ts";

/** The first pause of a key in each state, which doubles up to the longest. */
const PAUSES: Record<QueuedKey["state"], [first: number, longest: number]> = {
  waiting: [SECOND, 5 * MINUTE],
  watched: [2 * SECOND, 5 * MINUTE],
  failed: [10 * MINUTE, 7 * DAY],
};
/** After this many keys in a row, the target counts as down although it answers a listing. */
const MAX_SETBACKS = 5;

type S3Turn = Turn<S3Settings>;

async function bucketWithRules(
  { runtime, target }: S3Turn,
  bucketId: number,
): Promise<{ bucket: Bucket; rules: ReplicationRule[] } | null> {
  const [bucket] = await runtime.db.read(bucketsByIdQuery([bucketId]));
  const rules = bucket ? activeRules(bucket.config, target.name) : [];
  return bucket && rules.length > 0 ? { bucket, rules } : null;
}

function putOff(row: QueuedKey, state: QueuedKey["state"], error: string | null): void {
  const [first, longest] = PAUSES[state];
  const attempts = state === row.state ? row.attempts : 0;
  const dueAt = Date.now() + Math.min(longest, first * 2 ** attempts);
  Object.assign(row, { state, error, dueAt, attempts: attempts + 1 });
}

async function runErrand(errand: Errand): Promise<void> {
  const { turn, row } = errand;
  const source = await bucketWithRules(turn, row.bucketId);
  const sync = source && new KeySync(errand, source.bucket, source.rules);
  // Only a look at the target that began after the last late call could land is final.
  const isSettled = row.state !== "waiting" && row.unsureUntil <= Date.now();
  if ((await sync?.run()) === "paused") {
    // To the back of the queue, so that a large object shares the target with small ones.
    Object.assign(row, { state: "waiting", dueAt: Date.now() });
    return errand.save();
  }
  await errand.abandonUpload();
  if (isSettled && row.unsureUntil <= Date.now()) row.unsureUntil = 0;
  if (sync?.failure) putOff(row, "failed", sync.failure);
  else if (sync && row.unsureUntil > 0) putOff(row, "watched", null);
  else return turn.save([removeKey(row)]);
  await errand.save();
}

/** Gives the error that set the key back, if one did. */
async function tryKey(errand: Errand): Promise<unknown> {
  try {
    return await runErrand(errand);
  } catch (error) {
    if (hasCode(error, "OperationAborted")) throw error;
    const { row } = errand;
    putOff(row, row.state === "watched" ? "watched" : "waiting", null);
    await errand.save([], { error: `${row.key}: ${messageOf(error)}` });
    return error;
  }
}

async function search(turn: S3Turn, place: Search): Promise<void> {
  const { id } = turn.target;
  const { bucketId } = place;
  const source = await bucketWithRules(turn, bucketId);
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
  for (let setbacks = 0; !turn.isSpent(); ) {
    const { keys, place } = await runtime.db.read(
      combine({ keys: nextKeysQuery(target.id), place: searchQuery(target.id) }),
    );
    const due = keys.find(({ dueAt }) => dueAt <= Date.now());
    if (due) {
      // A small call finds out sooner than a part would that the target is still down.
      if (turn.isFailing && setbacks === 0) await probe(remote);
      const setback = await tryKey(new Errand(turn, remote, due));
      setbacks = setback ? setbacks + 1 : 0;
      if (setbacks === MAX_SETBACKS) throw setback;
      if (setback instanceof VarveError) await probe(remote);
    } else if (place) {
      await search(turn, place);
    } else {
      return keys.length > 0 ? Math.min(...keys.map(({ dueAt }) => dueAt)) : null;
    }
  }
  return Date.now();
}
