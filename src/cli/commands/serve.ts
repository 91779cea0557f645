import { once } from "node:events";
import type { Command } from "commander";
import { pause } from "../../client/request.ts";
import { DataFolder } from "../../local/data-folder.ts";
import { launch } from "../../local/launch.ts";
import { FROM_SOURCE } from "../../local/layout.ts";
import { VarveError } from "../../shared/errors.ts";
import { readSettings } from "../../shared/settings.ts";
import { describeUnknownSetting } from "../../shared/unknown-settings.ts";
import { wholeNumber } from "../arguments.ts";
import type { Context } from "../context.ts";
import { shellWord } from "../output/format.ts";

interface ServeFlags {
  port: number;
  data?: string;
  quiet?: boolean;
}

const DEFAULT_PORT = 9000;
const SIGNAL_GRACE_MS = 200;

function greeting(
  context: Context,
  url: string,
  folder: DataFolder,
  settings: Record<string, string>,
): string[] {
  // A secret that the user passed in is not echoed into logs.
  const secret = (name: string): string =>
    name in context.terminal.environment ? `"$${name}"` : shellWord(settings[name] ?? "");
  const signIn = settings.VARVE_BOOTSTRAP_PASSWORD?.trim()
    ? `password: ${secret("VARVE_BOOTSTRAP_PASSWORD")}`
    : "no password is set: sign in with the key below";
  const varve = FROM_SOURCE ? "npx varve" : "varve";
  return [
    `Varve is ready at ${url}`,
    "",
    `  Console      ${url}/_/ (${signIn})`,
    `  Data         ${folder.directory}`,
    `  Credentials  ${folder.credentialsFile}`,
    "",
    "Paste this into another terminal:",
    "",
    `  export AWS_ENDPOINT_URL=${url} AWS_DEFAULT_REGION=us-east-1`,
    `  export AWS_ACCESS_KEY_ID=${shellWord(settings.VARVE_ACCESS_KEY_ID ?? "")} AWS_SECRET_ACCESS_KEY=${secret("VARVE_SECRET_ACCESS_KEY")}`,
    `  aws --endpoint-url ${url} s3 mb s3://releases    # or: ${varve} mb s3://releases`,
    "",
    ...(readSettings(settings).authentication ? [] : ["Authentication is off: every caller is root.", ""]),
  ];
}

async function serve(context: Context, { port, data, quiet }: ServeFlags): Promise<void> {
  const { environment, signal } = context.terminal;
  const folder = new DataFolder(environment, data);
  const running = await folder.runningServer();
  if (running) {
    throw new VarveError(
      "OperationAborted",
      `The server at ${running} is using ${folder.directory}. Choose another folder with --data.`,
    );
  }
  context.warn(...(await folder.prepare()));
  const variables = await folder.settings();
  context.warn(...readSettings(variables).unknown.map(describeUnknownSetting));
  const onLog = quiet ? undefined : (line: string): void => context.say(...line.split("\n"));
  const server = await launch({ port, dataDirectory: folder.stateDirectory, variables, onLog });
  try {
    await folder.recordServer(server.url);
    context.answer(
      { endpoint: server.url, credentials_file: folder.credentialsFile },
      ...greeting(context, server.url, folder, variables),
    );
    if (!signal.aborted) await Promise.race([once(signal, "abort"), server.ended]);
    // Ctrl-C reaches the server's process too, and its exit may be seen before this process gets the signal.
    if (!signal.aborted) await pause(SIGNAL_GRACE_MS, signal).catch(() => undefined);
    if (!signal.aborted) throw new VarveError("ServiceUnavailable", "The server ended unexpectedly.");
  } finally {
    await server.stop();
    await folder.forgetServer();
  }
}

export function addServe(program: Command, context: Context): void {
  program
    .command("serve")
    .description("run Varve on this machine")
    .option(
      "--port <number>",
      "the port on 127.0.0.1; 0 picks a free one",
      wholeNumber(0, 65_535),
      DEFAULT_PORT,
    )
    .option("--data <folder>", "where objects and credentials are kept (default: VARVE_DATA_DIR or .varve)")
    .option("-q, --quiet", "do not print a line for each request")
    .addHelpText(
      "after",
      "\nAny VARVE_* setting may be given in the environment or in the folder's credentials.env.",
    )
    .action((flags: ServeFlags) => serve(context, flags));
}
