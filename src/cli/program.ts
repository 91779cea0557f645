// The command line as a whole: global options, the table of commands, and how errors become exit codes.

import { inspect } from "node:util";
import { Command, CommanderError } from "commander";
import { isClientError } from "../client/index.ts";
import { readManifest } from "../local/layout.ts";
import { messageOf, VarveError } from "../shared/errors.ts";
import { notEmpty, wholeNumber } from "./arguments.ts";
import { Context, type Terminal } from "./context.ts";

const EXIT = { done: 0, failed: 1, usage: 2, interrupted: 130 };

type AddCommand = (program: Command, context: Context) => void;

/** Loading every command takes longer than most of them run, so each is loaded when it is needed. */
const COMMAND_GROUPS: Record<string, Record<string, () => Promise<AddCommand>>> = {
  "Files:": {
    cp: async () => (await import("./commands/cp.ts")).addCp,
    mv: async () => (await import("./commands/mv.ts")).addMv,
    sync: async () => (await import("./commands/sync.ts")).addSync,
    ls: async () => (await import("./commands/ls.ts")).addLs,
    rm: async () => (await import("./commands/rm.ts")).addRm,
    mb: async () => (await import("./commands/buckets.ts")).addMb,
    rb: async () => (await import("./commands/buckets.ts")).addRb,
    presign: async () => (await import("./commands/presign.ts")).addPresign,
  },
  "Savings and safety:": {
    stats: async () => (await import("./commands/stats.ts")).addStats,
    verify: async () => (await import("./commands/verify.ts")).addVerify,
    lock: async () => (await import("./commands/lock.ts")).addLock,
    analyze: async () => (await import("./commands/analyze.ts")).addAnalyze,
    migrate: async () => (await import("./commands/migrate.ts")).addMigrate,
    rescue: async () => (await import("./commands/rescue.ts")).addRescue,
  },
  "Running Varve:": {
    serve: async () => (await import("./commands/serve.ts")).addServe,
    init: async () => (await import("./commands/init.ts")).addInit,
    deploy: async () => (await import("./commands/deploy.ts")).addDeploy,
    doctor: async () => (await import("./commands/doctor.ts")).addDoctor,
    admin: async () => (await import("./commands/admin.ts")).addAdmin,
  },
  "Your shell:": {
    completion: async () => (await import("./commands/completion.ts")).addCompletion,
  },
};

const CLOSING_HELP = `
The endpoint and credentials come from these options, then AWS_* variables, then
an AWS profile. Without an endpoint, a running "varve serve" is used.

Exit codes: 0 done, 1 something failed, 2 wrong usage or settings, 130 interrupted.`;

function buildProgram(context: Context): Command {
  const { stdout, stderr } = context.terminal;
  return new Command("varve")
    .description("Store versions of artifacts as small deltas behind an S3 endpoint.")
    .version(readManifest().version)
    .option("--endpoint-url <url>", "where Varve is", notEmpty)
    .option("--profile <name>", "an AWS profile", notEmpty)
    .option("--region <name>", "the region to sign for; Varve accepts any")
    .option("--access-key-id <id>", "the access key")
    .option("--secret-access-key <secret>", "its secret; other users of this machine can see options")
    .option("--no-sign-request", "send no credentials")
    .option("--ca-bundle <file>", "the certificate authorities to trust; or AWS_CA_BUNDLE", notEmpty)
    .option("--no-verify-ssl", "accept any certificate")
    .option("--cli-connect-timeout <seconds>", "0 for none (default: 60)", wholeNumber(0, 86_400))
    .option("--cli-read-timeout <seconds>", "0 for none (default: 300)", wholeNumber(0, 86_400))
    .option("--json", "print one JSON document")
    .option("--debug", "show where an error came from")
    .addHelpText("after", CLOSING_HELP)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ writeOut: (text) => stdout.write(text), writeErr: (text) => stderr.write(text) })
    .exitOverride()
    .hook("preAction", (program) => {
      context.options = program.opts();
    });
}

/**
 * Adds only the command that `args` name. Help, completion and the suggestion for a mistyped name need all of
 * them.
 */
async function addCommands(program: Command, context: Context, args: string[]): Promise<void> {
  const [named = ""] = program.parseOptions(args).operands;
  const isEnough =
    named !== "completion" && Object.values(COMMAND_GROUPS).some((group) => Object.hasOwn(group, named));
  for (const [heading, commands] of Object.entries(COMMAND_GROUPS)) {
    program.commandsGroup(heading);
    for (const [name, load] of Object.entries(commands))
      if (!isEnough || name === named) (await load())(program, context);
  }
}

function reportError(context: Context, error: unknown): number {
  const known = error instanceof VarveError || isClientError(error);
  const refusal = isClientError(error) && error.status > 0 ? error : null;
  const code = known ? error.code : "Error";
  const message = messageOf(error);
  if (context.options.json)
    context.printJson({ error: { code, message, request_id: refusal?.requestId } }, "stderr");
  else context.warn(...`varve: ${message}${refusal ? ` (${code})` : ""}`.split("\n"));
  if (context.options.debug) context.warn(...inspect(error).split("\n"));
  return !refusal && (code === "InvalidArgument" || code === "InvalidConfiguration")
    ? EXIT.usage
    : EXIT.failed;
}

/** Runs one command line and gives its exit code. */
export async function runCli(args: string[], terminal: Terminal): Promise<number> {
  const context = new Context(terminal);
  try {
    const program = buildProgram(context);
    await addCommands(program, context, args);
    await program.parseAsync(args, { from: "user" });
    return context.failed ? EXIT.failed : EXIT.done;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.usage;
    return terminal.signal.aborted ? EXIT.interrupted : reportError(context, error);
  } finally {
    context.progress.clear();
  }
}
