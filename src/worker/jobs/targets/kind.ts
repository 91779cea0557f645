// The interface between run.ts and a kind of target, which is a webhook or an S3 bucket. run.ts reads the journal
// and passes the entries to `take`, which queues work in D1. Then it calls `work` to send what is queued.

import type { TargetSettings } from "../../../contract/targets.ts";
import type { Sql, Step } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { Change } from "../../store/archive/pieces.ts";
import type { BucketConfig } from "../../store/model.ts";
import type { Target } from "../../store/targets/records.ts";

export interface TargetRule {
  target: string;
}

/** A bucket with those of its rules that name the target, as they were at some place in the log. */
export interface Subscription<Rule = TargetRule> {
  id: number;
  name: string;
  region?: string | undefined;
  rules: Rule[];
}

export type Entry<Rule = TargetRule> =
  /** A change to `versions`. Its place is in hex, has a fixed length, and grows for ever. */
  | { type: "version"; bucket: Subscription<Rule>; change: Change; place: string }
  /** The bucket has no rules if they, or the bucket, have gone. */
  | { type: "rules"; bucket: Subscription<Rule>; before: Rule[] }
  /** Changes may have been missed, in a recovery or in a piece that was pruned or damaged. */
  | { type: "gap"; buckets: Subscription<Rule>[] };

export interface Outcome {
  /** The target took something, which ends its back-off. */
  succeeded?: boolean;
  /** How many items were given up on. */
  dropped?: number;
  /** Why one item failed. This does not make the whole target back off. */
  error?: string;
}

/** One run of a target's feed, under its lease, as `Kind.work` sees it. */
export interface TargetRun<Settings extends TargetSettings = TargetSettings> {
  runtime: Runtime;
  target: Target<Settings>;
  secret: string;
  /** While the index is halted, journaled tables refuse writes. */
  isHalted: boolean;
  /** Whether the last run failed, and nothing has succeeded since. */
  isFailing: boolean;
  /** Lets the queue go on to its next message. The run is then spent, and has 30 s to end. */
  leaveQueue(): void;
  /** Nothing new should start: others may be waiting for the queue. */
  isSpent(): boolean;
  /**
   * Writes under the lease, and renews it. The steps may run twice. Throws `OperationAborted` if the lease is lost.
   */
  save(steps: readonly Step[], outcome?: Outcome): Promise<void>;
}

export interface Kind<
  Settings extends TargetSettings = TargetSettings,
  Rule extends TargetRule = TargetRule,
> {
  /** Has to outlast the time between two saves. */
  leaseMs: number;
  /** A run always fits the 30 s that may follow an invocation, so the queue need not wait for it. */
  isBrief?: boolean;
  /** All of the bucket's rules of this kind, whichever target they name. */
  rulesOf(config: BucketConfig): Rule[];
  /** Steps that record what one piece of the journal calls for. They commit with the cursor. */
  take(target: Target<Settings>, entries: Entry<Rule>[]): Step[];
  /** An expression: how many items wait. */
  waiting(targetId: Sql): Sql;
  /** Gives the time at which to go on, or null if nothing waits. If it throws, the target backs off. */
  work(run: TargetRun<Settings>): Promise<number | null>;
  /** Throws an error that says why the target cannot be used. */
  test(runtime: Runtime, target: Target<Settings>, secret: string): Promise<void>;
}
