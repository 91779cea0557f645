// --exclude and --include. A relative pattern is matched against the path below the folder. An absolute one
// is matched against the full path on either side of the transfer, and a match applies to both sides.
// Otherwise `sync --delete` would take a file that was excluded from the source for a deleted one.

import path from "node:path";
import type { Command } from "commander";
import { withoutLinks } from "./disk.ts";
import { compile, matches, matchesAllBelow, matchesSomeBelow, type Token } from "./glob.ts";
import { folderPrefix, nameOf, type Place, S3_SCHEME } from "./location.ts";

export type Filter = (name: string) => boolean;

export interface TreeFilter extends Filter {
  /** False only if the patterns exclude everything in this folder, so that it need not be listed. */
  reachesInto(folder: string): boolean;
}

interface Rule {
  include: boolean;
  pattern: string;
}

/** One way to read a pattern: `tokens` are matched against `root` followed by the name. */
interface Interpretation {
  root: string;
  tokens: Token[];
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
  return path.isAbsolute(pattern) || S3_SCHEME.test(pattern);
}

function absoluteInterpretations(pattern: string, roots: string[]): Interpretation[] {
  const spellings = path.isAbsolute(pattern)
    ? [path.normalize(pattern), withoutLinks(pattern)].map(withSlashes)
    : [pattern.replace(S3_SCHEME, "s3://")];
  for (const spelling of spellings) {
    // The folder's own name is taken letter for letter, even if it holds a `[`.
    const holding = roots.filter((root) => spelling.startsWith(root));
    if (holding.length > 0)
      return holding.map((root) => ({ root: "", tokens: compile(spelling.slice(root.length)) }));
  }
  return spellings
    .flatMap((spelling) => roots.map((root) => ({ root, tokens: compile(spelling) })))
    .filter(({ root, tokens }) => matchesSomeBelow(tokens, [...root]));
}

/** A key can start with "/" or "./", so the pattern as it was typed always counts too. */
function interpretationsOf(pattern: string, roots: string[]): Interpretation[] {
  const relative = new Set([pattern, withSlashes(pattern).replace(/^(\.\/)+/, "")]);
  return [
    ...[...relative].map((spelling) => ({ root: "", tokens: compile(spelling) })),
    ...(isAbsolute(pattern) ? absoluteInterpretations(pattern, roots) : []),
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
      interpretations: interpretationsOf(pattern, roots),
    }));
    const decide = (name: string, testFor: (include: boolean) => typeof matches): boolean =>
      rules.findLast(({ include, interpretations }) =>
        interpretations.some(({ root, tokens }) => testFor(include)(tokens, [...(root + name)])),
      )?.include ?? !rules[0]?.include;
    return Object.assign((name: string) => decide(name, () => matches), {
      reachesInto: (folder: string) =>
        decide(`${folder}/`, (include) => (include ? matchesSomeBelow : matchesAllBelow)),
    });
  }

  /** A warning for each absolute pattern that lies outside all of these folders, as rsync's "/private" does. */
  unreachableWarnings(...folders: Place[]): string[] {
    return this.#rules
      .filter(
        ({ pattern }) =>
          isAbsolute(pattern) && absoluteInterpretations(pattern, folders.flatMap(rootsOf)).length === 0,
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
