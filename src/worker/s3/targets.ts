// What notifications and replication share: rules that name a target.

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

/** Clients that build an ARN from its parts put in a region and an account, which mean nothing here. */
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

/** For saving a bucket's rules, some of which name this target. */
export function targetGuards(target: Target, bucketName: string, rules: readonly object[]): Guard[] {
  return [targetIsAsRead(target), hasRoomForRules(target, bucketName, utf8(JSON.stringify(rules)).length)];
}

/**
 * Checks the targets that rules name, and gives the guards for saving them. A rule that stays as it was needs no
 * permission, so that what an admin has set up does not lock the bucket's owner out of the other rules.
 */
export async function admitRules<Rule extends { target: string }>(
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
