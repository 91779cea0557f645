// Reads the local server's settings. Node's parser will not do: it ends `Summer#2026` at the #, and passes
// over a line that it cannot read, after which a new key would be made in that one's place.

import { VarveError } from "../core/errors.ts";
import { readTextFile } from "./files.ts";

const BLANK = String.raw`[^\S\n]`;
/** As in a shell, a comment starts only at a # that follows a blank. */
const END = `(?:${BLANK}+#.*|${BLANK}*)$`;
const QUOTED = `${BLANK}*(?<quote>["'\`])(?<quoted>(?:(?!\\k<quote>)[^])*)\\k<quote>(?:${BLANK}*#.*|${BLANK}*)$`;
const ASSIGNMENT = String.raw`${BLANK}*(?:export${BLANK}+)?(?<name>\w+)${BLANK}*=`;
/** One setting, which may span lines inside its quotes, or else any other line. */
const ENTRY = new RegExp(`^(?:${ASSIGNMENT}(?:${QUOTED}|(?<bare>.*?)${END})|.+)`, "gim");

/** The `NAME=value` lines of a file, by upper-case name. Of two with one name, the last counts. */
export async function readSettingsFile(file: string): Promise<Record<string, string>> {
  const text = ((await readTextFile(file)) ?? "").replace(/\r\n?/g, "\n");
  const settings = new Map<string, string>();
  for (const { 0: line, index, groups: { name, quoted, bare = "" } = {} } of text.matchAll(ENTRY)) {
    if (name) settings.set(name.toUpperCase(), quoted ?? bare.trim());
    else if (/^[^#;]*VARVE_/i.test(line)) {
      // The line is not quoted, since it may hold a secret.
      const number = text.slice(0, index).split("\n").length;
      throw new VarveError(
        "InvalidConfiguration",
        `Line ${number} of ${file} is not NAME=value, nor a # comment.`,
      );
    }
  }
  return Object.fromEntries(settings);
}
