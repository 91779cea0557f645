import { inspect } from "node:util";
import { Command, CommanderError } from "commander";
import { isClientError } from "../client/index.ts";
import { messageOf, VarveError } from "../core/errors.ts";
import { readManifest } from "../local/layout.ts";
import { notEmpty, wholeNumber } from "./arguments.ts";
import { addAdmin } from "./commands/admin.ts";
import { addAnalyze } from "./commands/analyze.ts";
import { addMb, addRb } from "./commands/buckets.ts";
import { addCompletion } from "./commands/completion.ts";
import { addCp } from "./commands/cp.ts";
import { addDeploy } from "./commands/deploy.ts";
import { addDoctor } from "./commands/doctor.ts";
import { addInit } from "./commands/init.ts";
import { addLs } from "./commands/ls.ts";
import { addMigrate } from "./commands/migrate.ts";
import { addMv } from "./commands/mv.ts";
import { addPresign } from "./commands/presign.ts";
import { addRm } from "./commands/rm.ts";
import { addServe } from "./commands/serve.ts";
import { addStats } from "./commands/stats.ts";
import { addSync } from "./commands/sync.ts";
import { addVerify } from "./commands/verify.ts";
import { Context, type Terminal } from "./context.ts";

const EXIT = { done: 0, failed: 1, usage: 2, interrupted: 130 };

const COMMAND_GROUPS = {
  "Files:": [addCp, addMv, addSync, addLs, addRm, addMb, addRb, addPresign],
  "Savings and safety:": [addStats, addVerify, addAnalyze, addMigrate],
  "Running Varve:": [addServe, addInit, addDeploy, addDoctor, addAdmin],
  "Your shell:": [addCompletion],
};

const CLOSING_HELP = `
The endpoint and credentials come from these options, then AWS_* variables, then
an AWS profile. Without an endpoint, a running "varve serve" is used.

Exit codes: 0 done, 1 something failed, 2 wrong usage or settings, 130 interrupted.`;

function buildProgram(context: Context): Command {
  const { stdout, stderr } = context.terminal;
  const program = new Command("varve")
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
    .hook("preAction", () => {
      context.options = program.opts();
    });
  for (const [heading, commands] of Object.entries(COMMAND_GROUPS)) {
    program.commandsGroup(heading);
    for (const addCommand of commands) addCommand(program, context);
  }
  return program;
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
    await buildProgram(context).parseAsync(args, { from: "user" });
    return context.failed ? EXIT.failed : EXIT.done;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.usage;
    return terminal.signal.aborted ? EXIT.interrupted : reportError(context, error);
  } finally {
    context.progress.clear();
  }
}
