import { ACTION_NAMES, ACTIONS, type Action, type Level, type Verb } from "../contract/actions.ts";
import { Glob } from "./glob.ts";

export function verbOf(action: Action): Verb | null {
  return ACTIONS[action][0];
}

export function levelOf(action: Action): Level {
  return ACTIONS[action][1];
}

export function actionsOf(...verbs: Verb[]): Action[] {
  return ACTION_NAMES.filter((action) => verbs.some((verb) => verb === verbOf(action)));
}

const MAX_REMEMBERED = 1000;
const remembered = new Map<string, Action[]>();

/** The actions that a word (`read`), a name or a pattern (`s3:Get*`) stands for, in any letter case. */
export function expandAction(pattern: string): readonly Action[] {
  let actions = remembered.get(pattern);
  if (!actions) {
    const word = pattern.toLowerCase();
    const glob = Glob.parse(word);
    actions = ACTION_NAMES.filter((action) => verbOf(action) === word || glob.matches(action.toLowerCase()));
    if (remembered.size >= MAX_REMEMBERED) remembered.clear();
    remembered.set(pattern, actions);
  }
  return actions;
}
