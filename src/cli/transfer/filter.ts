// --exclude and --include. A pattern is held against the path below the folder. An absolute one is held against
// the full path on either side of the transfer, and decides for both sides, so that `sync --delete` cannot
// take what was left out of the source for something that is gone.

import path from "node:path";
import type { Command } from "commander";
import { withoutLinks } from "./disk.ts";
import { compile, matches, matchesAllBelow, matchesSomeBelow, type Step } from "./glob.ts";
import { folderPrefix, nameOf, type Place, SCHEME } from "./location.ts";

export type Filter = (name: string) => boolean;

export interface TreeFilter extends Filter {
  /** False only if nothing in this folder can be taken, whatever it holds. */
  reachesInto(folder: string): boolean;
}

interface Rule {
  include: boolean;
  pattern: string;
}

/** One way to read a pattern: `steps` are held against `root` followed by the name. */
interface Reading {
  root: string;
  steps: Step[];
}

function withSlashes(text: string): string {
  return text.replaceAll(path.sep, "/");
}

/** The full names of a folder, each ending in a slash. */
function rootsOf(folder: Place): string[] {
  if (folder.kind === "s3") return [nameOf({ ...folder, key: folderPrefix(folder) })];
  const full = path.resolve(folder.path);
  return [full, withoutLinks(full)].map((root) => withSlashes(path.join(root, path.sep)));
}

function isAbsolute(pattern: string): boolean {
  return path.isAbsolute(pattern) || SCHEME.test(pattern);
}

function absoluteReadings(pattern: string, roots: string[]): Reading[] {
  const spellings = path.isAbsolute(pattern)
    ? [path.normalize(pattern), withoutLinks(pattern)].map(withSlashes)
    : [pattern.replace(SCHEME, "s3://")];
  for (const spelling of spellings) {
    // The folder's own name is taken letter for letter, even if it holds a `[`.
    const holding = roots.filter((root) => spelling.startsWith(root));
    if (holding.length > 0)
      return holding.map((root) => ({ root: "", steps: compile(spelling.slice(root.length)) }));
  }
  return spellings
    .flatMap((spelling) => roots.map((root) => ({ root, steps: compile(spelling) })))
    .filter(({ root, steps }) => matchesSomeBelow(steps, [...root]));
}

/** A key can start with "/" or "./", so the pattern as it was typed always counts too. */
function readingsOf(pattern: string, roots: string[]): Reading[] {
  const relative = new Set([pattern, withSlashes(pattern).replace(/^(\.\/)+/, "")]);
  return [
    ...[...relative].map((spelling) => ({ root: "", steps: compile(spelling) })),
    ...(isAbsolute(pattern) ? absoluteReadings(pattern, roots) : []),
  ];
}

/** The last pattern that matches decides, as in the AWS CLI. Starting with --include takes nothing else, as in DeltaGlider. */
export class Patterns {
  readonly #rules: Rule[] = [];

  add(rule: Rule): void {
    this.#rules.push(rule);
  }

  /** The filter for names below these folders: the source, and the target if there is one. */
  below(...folders: Place[]): TreeFilter {
    const roots = this.#rules.length > 0 ? folders.flatMap(rootsOf) : [];
    const rules = this.#rules.map(({ include, pattern }) => ({
      include,
      readings: readingsOf(pattern, roots),
    }));
    const decide = (name: string, testFor: (include: boolean) => typeof matches): boolean =>
      rules.findLast(({ include, readings }) =>
        readings.some(({ root, steps }) => testFor(include)(steps, [...(root + name)])),
      )?.include ?? !rules[0]?.include;
    return Object.assign((name: string) => decide(name, () => matches), {
      reachesInto: (folder: string) =>
        decide(`${folder}/`, (include) => (include ? matchesSomeBelow : matchesAllBelow)),
    });
  }

  /** A warning for each absolute pattern that lies outside all of these folders, as rsync's "/private" does. */
  strays(...folders: Place[]): string[] {
    return this.#rules
      .filter(
        ({ pattern }) =>
          isAbsolute(pattern) && absoluteReadings(pattern, folders.flatMap(rootsOf)).length === 0,
      )
      .map(
        ({ pattern }) =>
          `The pattern "${pattern}" is a full path outside ${folders.map(nameOf).join(" and ")}.`,
      );
  }
}

export function addFilterOptions(command: Command): Patterns {
  const patterns = new Patterns();
  const addRule = (include: boolean) => (pattern: string) => patterns.add({ include, pattern });
  command
    .option("--exclude <pattern>", "leave out paths that match; may be repeated", addRule(false))
    .option("--include <pattern>", "take paths that match; the last match decides", addRule(true));
  return patterns;
}
