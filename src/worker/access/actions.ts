// Look-ups in the table of actions (contract/actions.ts), and the expansion of verbs and patterns into actions.

import { ACTION_NAMES, ACTIONS, type Action, type Level, type Verb } from "../../contract/actions.ts";
import { Glob } from "./glob.ts";

export function verbOf(action: Action): Verb | null {
  return ACTIONS[action][0];
}

export function levelOf(action: Action): Level {
  return ACTIONS[action][1];
}

/** Whether the action works on an existing bucket or its objects, unlike CreateBucket or `varve:Admin`. */
export function isUseOfBucket(action: Action): boolean {
  return action !== "s3:CreateBucket" && levelOf(action) !== "deployment";
}

export function actionsOf(...verbs: Verb[]): Action[] {
  return ACTION_NAMES.filter((action) => verbs.some((verb) => verb === verbOf(action)));
}

/**
 * For an action, the others that achieve the same, which a Deny must cover too. For example `?versionId=null`
 * reads an object through GetObjectVersion, even in a bucket without versioning.
 */
const EQUIVALENT_ACTIONS: Partial<Record<Action, Action[]>> = {
  "s3:GetObject": ["s3:GetObjectVersion", "s3:GetObjectAttributes", "s3:GetObjectVersionAttributes"],
  "s3:GetObjectAcl": ["s3:GetObjectVersionAcl"],
  "s3:GetObjectAttributes": ["s3:GetObjectVersionAttributes"],
  "s3:GetObjectTagging": ["s3:GetObjectVersionTagging"],
  "s3:PutObjectAcl": ["s3:PutObjectVersionAcl"],
  "s3:PutObjectTagging": ["s3:PutObjectVersionTagging"],
  "s3:DeleteObject": ["s3:DeleteObjectVersion"],
  "s3:DeleteObjectTagging": ["s3:DeleteObjectVersionTagging"],
  "s3:GetBucketTagging": ["s3:ListTagsForResource"],
  "s3:PutBucketTagging": ["s3:TagResource", "s3:UntagResource"],
};

/** The actions that a statement applies to: those it names and, for a Deny, their equivalents. */
export function affectedBy(effect: "Allow" | "Deny", named: Action[]): Action[] {
  return effect === "Allow"
    ? named
    : named.flatMap((action) => [action, ...(EQUIVALENT_ACTIONS[action] ?? [])]);
}

const MAX_CACHED = 1000;
const cache = new Map<string, Action[]>();

/** The actions that a verb (`read`), a name or a pattern (`s3:Get*`) stands for, in any letter case. */
export function expandAction(pattern: string): readonly Action[] {
  let actions = cache.get(pattern);
  if (!actions) {
    const word = pattern.toLowerCase();
    const glob = Glob.parse(word);
    actions = ACTION_NAMES.filter((action) => verbOf(action) === word || glob.matches(action.toLowerCase()));
    if (cache.size >= MAX_CACHED) cache.clear();
    cache.set(pattern, actions);
  }
  return actions;
}
