// Plans the import of targets. An export has no secrets, so a target that the import creates is sent nothing
// until it is given one. Creating a target fires `target_created`, which adds its feed.

import type { Configuration } from "../../../../contract/configuration.ts";
import type { TargetKind } from "../../../../contract/targets.ts";
import { VarveError } from "../../../../shared/errors.ts";
import type { Settings } from "../../../../shared/settings.ts";
import { targetGuards, usableTarget } from "../../../s3/targets.ts";
import {
  blankTarget,
  changeTargetSteps,
  createTargetSteps,
  isSlack,
  type Target,
} from "../../../store/targets/records.ts";
import { withSettings } from "../target-secrets.ts";
import { inField, type Plan } from "./plan.ts";

/** A target's kind, and its bucket or format, cannot change: its rules and what it was already sent depend on them. */
function keepsFixedSettings({ settings: before }: Target, { settings: after }: Target): boolean {
  if (before.kind === "s3") return after.kind === "s3" && after.bucket === before.bucket;
  return after.kind === "webhook" && after.format === before.format;
}

function describeFixedSettings({ settings }: Target): string {
  return settings.kind === "s3"
    ? `the S3 bucket ${settings.bucket}`
    : `a webhook in the format ${settings.format}`;
}

export function planTargets(plan: Plan, entries: Configuration["targets"], keys: Settings): void {
  for (const [index, { name, ...given }] of entries.entries()) {
    const field = `targets.${index}`;
    const before = plan.targets.get(name);
    const target = inField(field, () => withSettings(keys, before ?? blankTarget(name), given));
    if (before && !keepsFixedSettings(before, target)) {
      throw new VarveError(
        "InvalidArgument",
        `${field}: ${name} is ${describeFixedSettings(before)}, which cannot be changed.`,
      );
    }
    const secret = target.sealedSecret !== (before?.sealedSecret ?? "") && { secret: "(new)" };
    if (plan.compare("target", name, before?.settings, { ...target.settings, ...secret })) {
      plan.targets.set(name, target);
      plan.steps.push(...(before ? changeTargetSteps(before, target) : createTargetSteps(target)));
    }
    if (target.sealedSecret === "") {
      const option = isSlack(target.settings) ? "--url" : "--secret-file";
      plan.warnings.push(
        `The target ${name} has no secret, and is sent nothing before \`varve admin targets update ${name} ${option}\`.`,
      );
    }
  }
}

/**
 * Checks the targets that a bucket's rules name, and guards the commit with them. They must be in the plan by
 * now.
 */
export function planRules(
  plan: Plan,
  bucket: string,
  kind: TargetKind,
  rules: readonly { target: string }[] = [],
): void {
  for (const name of new Set(rules.map(({ target }) => target))) {
    plan.steps.push(...targetGuards(usableTarget([...plan.targets.values()], kind, name), bucket, rules));
  }
}
