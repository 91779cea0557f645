// Runs wrangler, on the terminal itself where it may have questions for the user.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFile, mkdir, mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { text } from "node:stream/consumers";
import * as v from "valibot";
import type { Environment } from "../../local/data-folder.ts";
import { readEnvFile, readTextFile } from "../../local/files.ts";
import { modernNode } from "../../local/node.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Context } from "../context.ts";

export interface Wrangler {
  context: Context;
  /** Its entry script. */
  program: string;
  /** Added to the terminal's. */
  environment?: Environment;
}

/** What wrangler writes of its work to `WRANGLER_OUTPUT_FILE_PATH`, one line each. */
interface OutputEntry {
  type: string;
  version_id?: string | null;
  targets?: string[];
  code?: number;
}

export type DeployOutcome =
  | { result: "deployed"; targets: string[] }
  | { result: "declined" }
  /** With the code of Cloudflare's refusal, if that was the cause. */
  | { result: "failed"; code?: number };

/** The environment as wrangler sees it: with the .env files of this folder underneath. */
export async function wranglerEnvironment(own: Environment, env: string | undefined): Promise<Environment> {
  const saved: Environment = {};
  for (const file of [".env", ...(env ? [`.env.${env}`] : [])].flatMap((name) => [name, `${name}.local`]))
    Object.assign(saved, await readEnvFile(file));
  return { ...saved, ...own };
}

/** `input` goes to its standard input. With `capture`, what it prints is returned and not shown. */
export async function runWrangler(
  { context, program, environment }: Wrangler,
  args: string[],
  { input, capture }: { input?: string; capture?: boolean } = {},
): Promise<{ succeeded: boolean; output: string }> {
  const node = await modernNode();
  const shown = context.options.json ? process.stderr : "inherit";
  const child = spawn(node.program, [program, ...args], {
    stdio: [input === undefined ? "inherit" : "pipe", capture ? "pipe" : shown, "inherit"],
    env: { ...context.terminal.environment, ...environment, PATH: node.path },
    signal: context.terminal.signal,
  });
  // A wrangler that ends without reading says why through its exit code.
  child.stdin?.on("error", () => undefined).end(input);
  const [output, [code]] = await Promise.all([child.stdout ? text(child.stdout) : "", once(child, "close")]);
  return { succeeded: code === 0, output };
}

export function wranglerFailed(command: string, advice = ""): VarveError {
  return new VarveError("OperationAborted", `"wrangler ${command}" failed. ${advice}`.trim());
}

const SecretList = v.pipe(
  v.string(),
  // Notices, such as that a proxy is in use, may come first.
  v.transform((output) => output.slice(Math.max(0, output.search(/^\[\s*[{\]]/m)))),
  v.parseJson(),
  v.array(v.object({ name: v.string() })),
);

/**
 * The names of the Worker's secrets. Throws on any unclear answer: read as "none", it would make the deploy
 * replace the master key.
 */
export async function listSecrets(wrangler: Wrangler, args: string[]): Promise<string[]> {
  const { succeeded, output } = await runWrangler(
    { ...wrangler, environment: { WRANGLER_LOG: "log" } },
    ["secret", "list", "--format", "json", ...args],
    { capture: true },
  );
  const list = v.safeParse(SecretList, output);
  if (succeeded && list.success) return list.output.map(({ name }) => name);
  throw new VarveError(
    "OperationAborted",
    "The Worker is deployed, but its secrets could not be listed, so none was created. Run this again.",
  );
}

/** Copies wrangler's output lines to the file in which Workers Builds or another CI system expects them. */
async function forwardOutput(lines: string, environment: Environment): Promise<void> {
  const { WRANGLER_OUTPUT_FILE_PATH: given, WRANGLER_OUTPUT_FILE_DIRECTORY: folder } = environment;
  const time = new Date().toISOString().replace("T", "_").replace(".", "_").replaceAll(":", "-").slice(0, -1);
  const file = given || (folder && path.join(folder, `wrangler-output-${time}-000000.json`));
  if (!file) return;
  await mkdir(path.dirname(file), { recursive: true });
  await appendFile(file, lines);
}

/** Wrangler also exits with 0 when one of its questions is declined. Only a version's id shows a deploy. */
export async function runDeploy(wrangler: Wrangler, args: string[]): Promise<DeployOutcome> {
  const folder = await mkdtemp(path.join(tmpdir(), "varve-deploy-"));
  try {
    const file = path.join(folder, "output.ndjson");
    const environment = { ...wrangler.environment, WRANGLER_OUTPUT_FILE_PATH: file };
    const { succeeded } = await runWrangler({ ...wrangler, environment }, ["deploy", ...args]);
    const lines = (await readTextFile(file)) ?? "";
    await forwardOutput(lines, wrangler.context.terminal.environment);
    const entries = lines.split("\n").flatMap((line): OutputEntry[] => (line ? [JSON.parse(line)] : []));
    if (!succeeded)
      return { result: "failed", code: entries.find(({ type }) => type === "command-failed")?.code };
    const deployed = entries.find(({ type, version_id }) => type === "deploy" && version_id);
    // Another wrangler may write no such file. Then its exit code is all there is.
    if (!deployed && entries.length > 0) return { result: "declined" };
    return { result: "deployed", targets: deployed?.targets ?? [] };
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
