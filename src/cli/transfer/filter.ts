// --exclude and --include: shell patterns over the path below the source, where `*` crosses slashes too.

import type { Command } from "commander";

export type Filter = (name: string) => boolean;

export interface TreeFilter extends Filter {
  /** False only if nothing in this folder can be taken, whatever it holds. */
  reachesInto(folder: string): boolean;
}

type Step = "*" | ((character: string) => boolean);

function classStep(members: string[]): Step {
  const negated = members[0] === "!";
  const ranges: [low: string, high: string][] = [];
  for (let at = negated ? 1 : 0; at < members.length; at++) {
    const [low = "", dash, high] = members.slice(at, at + 3);
    const isRange = dash === "-" && high !== undefined;
    ranges.push([low, isRange ? high : low]);
    if (isRange) at += 2;
  }
  return (character) => ranges.some(([low, high]) => character >= low && character <= high) !== negated;
}

function compile(pattern: string): Step[] {
  const symbols = [...pattern];
  const steps: Step[] = [];
  for (let at = 0; at < symbols.length; at++) {
    const symbol = symbols[at];
    // A "]" that comes first is a member of the class.
    const close = symbol === "[" ? symbols.indexOf("]", at + (symbols[at + 1] === "!" ? 3 : 2)) : -1;
    if (close > 0) steps.push(classStep(symbols.slice(at + 1, close)));
    else steps.push(symbol === "*" ? "*" : (character) => symbol === "?" || character === symbol);
    at = Math.max(at, close);
  }
  return steps;
}

/** Only the latest `*` is ever tried again, so no pattern is slow. */
function matches(steps: Step[], characters: string[]): boolean {
  let [step, at] = [0, 0];
  let retry: [step: number, at: number] | undefined;
  while (at < characters.length) {
    const current = steps[step];
    if (current === "*") retry = [++step, at];
    else if (current?.(characters[at] ?? "")) [step, at] = [step + 1, at + 1];
    else if (retry) [step, at] = [retry[0], ++retry[1]];
    else return false;
  }
  return steps.slice(step).every((rest) => rest === "*");
}

function matchesSomeBelow(steps: Step[], folder: string[]): boolean {
  for (const [at, character] of folder.entries()) {
    const step = steps[at];
    if (step === "*") return true;
    if (!step?.(character)) return false;
  }
  return true;
}

function matchesAllBelow(steps: Step[], folder: string[]): boolean {
  return steps.at(-1) === "*" && matches(steps, folder);
}

/**
 * Adds both options, and gives the filter that they will make. The last pattern that matches decides, as in
 * the AWS CLI. Starting with --include takes nothing else, as in DeltaGlider.
 */
export function addFilterOptions(command: Command): TreeFilter {
  const rules: { include: boolean; steps: Step[] }[] = [];
  const addRule = (include: boolean) => (pattern: string) => rules.push({ include, steps: compile(pattern) });
  command
    .option("--exclude <pattern>", "leave out paths that match; may be repeated", addRule(false))
    .option("--include <pattern>", "take paths that match; the last match decides", addRule(true));
  const decide = (applies: (rule: (typeof rules)[number]) => boolean): boolean =>
    rules.findLast(applies)?.include ?? !rules[0]?.include;
  return Object.assign((name: string) => decide(({ steps }) => matches(steps, [...name])), {
    reachesInto: (folder: string) =>
      decide(({ include, steps }) =>
        (include ? matchesSomeBelow : matchesAllBelow)(steps, [...`${folder}/`]),
      ),
  });
}
