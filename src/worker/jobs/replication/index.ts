// Replication, as a kind of target. It has two halves:
// 1. `take`, here, reads changes from the journal, and queues the keys that they touch in `replication_keys`.
// 2. work.ts takes keys from that queue, and key-sync.ts brings each one up to date at the target.

import type { S3Settings } from "../../../contract/targets.ts";
import { MINUTE } from "../../../shared/time.ts";
import type { Step } from "../../core/database.ts";
import type { Change } from "../../store/archive/pieces.ts";
import { backlogOf, enqueue, moveSearch, type Wanted } from "../../store/replication/queue.ts";
import { activeRules, type ReplicationRule, reaches, sendsDeletions } from "../../store/replication/rules.ts";
import type { Entry, Kind } from "../targets/kind.ts";
import { testTarget } from "./test-call.ts";
import { replicate } from "./work.ts";

/**
 * The queue entry that a change calls for, if any. Only a client's deletions are sent, not a rule's or a replica's.
 */
function wantedBy({ op, row, changed = [], cause }: Change, rules: readonly ReplicationRule[]): Wanted[] {
  const key = String(row.key);
  if (!reaches(rules, key)) return [];
  const isObject = row.content_id !== null;
  if (op === "update") {
    return changed.includes("tags") || (changed.includes("is_latest") && row.is_latest) ? [[key, null]] : [];
  }
  // A new null version cancels (0) a deletion of the key that may still be waiting.
  if (op === "insert" && isObject) return [[key, row.is_null ? 0 : null]];
  const deletes = op === "insert" || (isObject && row.is_null && row.is_latest);
  return deletes && cause === "delete" && sendsDeletions(rules, key) ? [[key, Number(row.seq)]] : [];
}

function take({ id }: { id: string }, entries: Entry<ReplicationRule>[]): Step[] {
  const changes = entries.filter((entry) => entry.type === "version");
  const enqueued = [...Map.groupBy(changes, ({ bucket }) => bucket.id)].flatMap(([bucketId, list]) => {
    const wanted = list.flatMap(({ change, bucket }) => wantedBy(change, bucket.rules));
    return wanted.length > 0 ? enqueue(id, bucketId, wanted) : [];
  });
  // New rules may want objects that are there already, and after a gap anything may have been missed.
  const searched = entries
    .flatMap((entry) => (entry.type === "gap" ? entry.buckets : entry.type === "rules" ? entry.bucket : []))
    .filter(({ rules }) => rules.length > 0);
  return [...enqueued, ...searched.map((bucket) => moveSearch(id, { bucketId: bucket.id, after: "" }))];
}

export const replication: Kind<S3Settings, ReplicationRule> = {
  leaseMs: MINUTE,
  rulesOf: (config) => activeRules(config),
  take,
  waiting: backlogOf,
  work: replicate,
  test: (_, target, secret) => testTarget(target.settings, secret),
};
