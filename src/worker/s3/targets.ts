// Checks the targets that a bucket's notification and replication rules name.

import { targetArn } from "../../contract/target-arn.ts";
import type { TargetKind } from "../../contract/targets.ts";
import { VarveError } from "../../shared/errors.ts";
import { mayUseTarget } from "../access/targets.ts";
import { utf8 } from "../core/bytes.ts";
import type { Guard } from "../core/database.ts";
import {
  hasRoomForRules,
  isSlack,
  type Target,
  targetIsAsRead,
  targetsQuery,
} from "../store/targets/records.ts";
import type { BucketCall } from "./operation.ts";

/** The target's name. The ARN's region and account are ignored: some clients always fill them in. */
export function targetNameIn(arn: string, kind: TargetKind): string {
  const [, named, name] = /^arn:varve:(\w+):[\w-]*:\w*:([\w.-]{1,64})$/.exec(arn.trim().toLowerCase()) ?? [];
  if (named === kind && name) return name;
  const message = `Expected an ARN of the form ${targetArn(kind, "NAME")}, not "${arn.slice(0, 200)}".`;
  throw new VarveError("InvalidArgument", message);
}

/** Refuses a target that cannot take a bucket's rules of this kind. */
export function usableTarget(targets: readonly Target[], kind: TargetKind, name: string): Target {
  const target = targets.find((one) => one.name === name && one.settings.kind === kind);
  if (!target) {
    const message = `There is no ${kind} target named ${name}. An admin makes one with \`varve admin targets create\`.`;
    throw new VarveError("InvalidArgument", message);
  }
  if (isSlack(target.settings)) {
    throw new VarveError(
      "InvalidArgument",
      `The target ${name} is in Slack's format, which is for alerts only.`,
    );
  }
  return target;
}

/** Guards for the commit that saves `rules`: the target has not changed since it was read, and has room for them. */
export function targetGuards(target: Target, bucketName: string, rules: readonly object[]): Guard[] {
  return [targetIsAsRead(target), hasRoomForRules(target, bucketName, utf8(JSON.stringify(rules)).length)];
}

/**
 * Checks that the caller may use each target, and returns the guards for the commit that saves the rules. An
 * unchanged rule needs no permission, so a bucket's owner can edit the list even if an admin added a rule to it.
 */
export async function checkRuleTargets<Rule extends { target: string }>(
  { exchange, caller, runtime, bucket }: BucketCall,
  kind: TargetKind,
  rules: readonly Rule[],
  previous: readonly Rule[] = [],
): Promise<Guard[]> {
  const targets = rules.length > 0 ? await runtime.db.read(targetsQuery()) : [];
  const kept = new Set(previous.map((rule) => JSON.stringify(rule)));
  return [...Map.groupBy(rules, ({ target }) => target)].flatMap(([name, own]) => {
    const target = usableTarget(targets, kind, name);
    const isNew = own.some((rule) => !kept.has(JSON.stringify(rule)));
    if (isNew && !mayUseTarget(exchange, caller, target, bucket.name)) {
      const message = `Only an admin may point ${bucket.name} at ${name}, unless that target lists it in its buckets.`;
      throw new VarveError("AccessDenied", message);
    }
    return targetGuards(target, bucket.name, rules);
  });
}
