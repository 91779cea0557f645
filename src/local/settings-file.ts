// Reads the local server's settings. Node's parser is not used, because it cuts `Summer#2026` at the #, and
// silently skips a line that it cannot read. A skipped key would count as missing, and be replaced by a new
// one.

import { VarveError } from "../shared/errors.ts";
import { readTextFile } from "./files.ts";

const BLANK = String.raw`[^\S\n]`;
/** As in a shell, a comment starts only at a # that follows a blank. */
const END = `(?:${BLANK}+#.*|${BLANK}*)$`;
const QUOTED = `${BLANK}*(?<quote>["'\`])(?<quoted>(?:(?!\\k<quote>)[^])*)\\k<quote>(?:${BLANK}*#.*|${BLANK}*)$`;
const ASSIGNMENT = String.raw`${BLANK}*(?:export${BLANK}+)?(?<name>\w+)${BLANK}*=`;
/** One setting, which may span lines inside its quotes, or else any other line. */
const ENTRY = new RegExp(`^(?:${ASSIGNMENT}(?:${QUOTED}|(?<bare>.*?)${END})|.+)`, "gim");

export interface SettingsFile {
  /** By upper-case name. Of two lines with one name, the last counts. */
  settings: Record<string, string>;
  /** The names that have several values. */
  repeated: string[];
}

export async function readSettingsFile(file: string): Promise<SettingsFile> {
  const text = ((await readTextFile(file)) ?? "").replace(/\r\n?/g, "\n");
  const settings = new Map<string, string>();
  const repeated = new Set<string>();
  for (const { 0: line, index, groups: { name, quoted, bare = "" } = {} } of text.matchAll(ENTRY)) {
    if (name) {
      const [upper, value] = [name.toUpperCase(), quoted ?? bare.trim()];
      if ((settings.get(upper) ?? value) !== value) repeated.add(upper);
      settings.set(upper, value);
    } else if (/^[^#;]*VARVE_/i.test(line)) {
      // The line is not quoted, since it may hold a secret.
      const number = text.slice(0, index).split("\n").length;
      throw new VarveError(
        "InvalidConfiguration",
        `Line ${number} of ${file} is not NAME=value, nor a # comment.`,
      );
    }
  }
  return { settings: Object.fromEntries(settings), repeated: [...repeated] };
}
