// What can come next on a command line, read from the command tree itself.

import type { Command, Option } from "commander";
import { listBuckets, listObjectsPage } from "../../client/index.ts";
import { type ConnectionFlags, connect } from "../connection/connect.ts";
import type { Terminal } from "../context.ts";
import { printable } from "../output/format.ts";
import { parseRemote } from "../transfer/location.ts";

export interface Suggestion {
  word: string;
  description?: string;
}

interface Position {
  command: Command;
  /** How many arguments the command already has. */
  given: number;
  /** The option whose value comes next. */
  open: Option | undefined;
  /** Such as --profile, which decides whose buckets are offered. */
  flags: Record<string, string | boolean | undefined>;
}

/** Someone is waiting at the keyboard. */
const LISTING_TIMEOUT_MS = 5000;

function optionsOf(command: Command): Option[] {
  return [
    ...command.createHelp().visibleOptions(command),
    ...command.createHelp().visibleGlobalOptions(command),
  ];
}

function optionNamed(command: Command, name: string): Option | undefined {
  return optionsOf(command).find(({ short, long }) => name === short || name === long);
}

function positionAfter(program: Command, words: string[]): Position {
  const at: Position = { command: program, given: 0, open: undefined, flags: {} };
  for (const word of words) {
    const [name = "", value] = word.split(/=(.*)/s);
    const option = optionNamed(at.command, name);
    if (at.open) {
      at.flags[at.open.attributeName()] = word;
      at.open = undefined;
    } else if (option?.required && value === undefined) at.open = option;
    else if (option) at.flags[option.attributeName()] = value ?? !option.negate;
    else if (!/^-./.test(word)) {
      const next = at.command.commands.find((command) =>
        [command.name(), ...command.aliases()].includes(word),
      );
      if (next) at.command = next;
      else at.given++;
    }
  }
  return at;
}

async function remoteNames(typed: string, flags: ConnectionFlags, terminal: Terminal): Promise<string[]> {
  const signal = AbortSignal.any([terminal.signal, AbortSignal.timeout(LISTING_TIMEOUT_MS)]);
  const client = { ...(await connect(flags, { ...terminal, signal })), retries: 0 };
  if (!typed.includes("/", "s3://".length))
    return (await listBuckets(client)).map(({ name }) => `s3://${name}/`);
  const { bucket, key } = parseRemote(typed);
  const { prefixes, objects } = await listObjectsPage(client, bucket, { prefix: key, delimiter: "/" });
  // A name with hidden characters must not reach the prompt.
  const names = [...prefixes, ...objects.map((object) => object.key)].filter(
    (name) => printable(name) === name,
  );
  return names.map((name) => `s3://${bucket}/${name}`);
}

async function candidates(at: Position, typed: string, terminal: Terminal): Promise<Suggestion[]> {
  const { command, open } = at;
  const plain = (words: readonly string[] = []): Suggestion[] => words.map((word) => ({ word }));
  if (typed.startsWith("s3://")) return plain(await remoteNames(typed, at.flags, terminal).catch(() => []));
  if (open) return plain(open.argChoices);
  const [, name] = /^(--[^=]+)=/.exec(typed) ?? [];
  if (name) return plain(optionNamed(command, name)?.argChoices?.map((choice) => `${name}=${choice}`));
  if (typed.startsWith("-"))
    return optionsOf(command).flatMap(({ long, description }) => (long ? { word: long, description } : []));
  const commands = command.createHelp().visibleCommands(command);
  if (commands.length > 0)
    return commands.map((next) => ({ word: next.name(), description: next.description() }));
  return plain(command.registeredArguments[at.given]?.argChoices);
}

/** `words` come between the program's name and `typed`, the start of the word under the cursor. */
export async function suggest(
  program: Command,
  words: string[],
  typed: string,
  terminal: Terminal,
): Promise<Suggestion[]> {
  const found = await candidates(positionAfter(program, words), typed, terminal);
  return [...new Map(found.map((suggestion) => [suggestion.word, suggestion])).values()].filter(({ word }) =>
    word.startsWith(typed),
  );
}
