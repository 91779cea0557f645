// `wrangler deploy`, then the secrets that the Worker does not have yet.

import { spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import type { Command } from "commander";
import * as v from "valibot";
import { VarveError } from "../../core/errors.ts";
import { readSettings } from "../../core/settings.ts";
import { wranglerProgram } from "../../local/build.ts";
import { modernNode } from "../../local/node.ts";
import { newSecrets } from "../../local/secrets.ts";
import type { Context } from "../context.ts";

interface DeployFlags {
  env?: string;
  config?: string;
  dryRun?: boolean;
  wrangler?: string;
}

/** `input` goes to its standard input. With `capture`, what it prints is returned and not shown. */
type Wrangler = (args: string[], io?: { input?: string; capture?: boolean }) => Promise<string>;

const SecretList = v.pipe(v.string(), v.parseJson(), v.array(v.object({ name: v.string() })));

async function openWrangler(context: Context, flags: DeployFlags): Promise<Wrangler> {
  const node = await modernNode();
  const program = flags.wrangler ?? wranglerProgram();
  const target = [
    ...(flags.env ? ["--env", flags.env] : []),
    ...(flags.config ? ["--config", flags.config] : []),
  ];
  const { environment, signal } = context.terminal;
  return async (args, { input, capture } = {}) => {
    // On the terminal itself, wrangler can ask the user to sign in and to choose an account.
    const shown = context.options.json ? process.stderr : "inherit";
    const child = spawn(node.program, [program, ...args, ...target], {
      stdio: [input === undefined ? "inherit" : "pipe", capture ? "pipe" : shown, "inherit"],
      env: { ...environment, PATH: node.path },
      signal,
    });
    // A wrangler that ends without reading says why through its exit code.
    child.stdin?.on("error", () => undefined).end(input);
    const [output, [code]] = await Promise.all([
      child.stdout ? text(child.stdout) : "",
      once(child, "close"),
    ]);
    if (code !== 0) throw new VarveError("OperationAborted", `"wrangler ${args.join(" ")}" failed.`);
    return output;
  };
}

/** Anything but a clear list stops here: taken for "none", it would replace the master key. */
async function existingSecrets(wrangler: Wrangler): Promise<string[]> {
  const output = await wrangler(["secret", "list", "--format", "json"], { capture: true }).catch(() => "");
  // Notices, such as that a proxy is in use, may come first.
  const list = v.safeParse(SecretList, output.slice(Math.max(0, output.search(/^\[\s*[{\]]/m))));
  if (list.success) return list.output.map(({ name }) => name);
  throw new VarveError(
    "OperationAborted",
    "The Worker is deployed, but its secrets could not be listed, so none was created. Run this again.",
  );
}

async function deploy(context: Context, flags: DeployFlags): Promise<void> {
  const candidates = Object.entries(newSecrets()).map(([name, made]) => {
    const given = context.terminal.environment[name]?.trim();
    return { name, value: given || made, given: Boolean(given) };
  });
  const valuesOf = (secrets: typeof candidates): Record<string, string> =>
    Object.fromEntries(secrets.map(({ name, value }) => [name, value]));
  readSettings(valuesOf(candidates));

  const wrangler = await openWrangler(context, flags);
  await wrangler(flags.dryRun ? ["deploy", "--dry-run"] : ["deploy"]);
  if (flags.dryRun) return context.answer({ created: {} });

  const existing = await existingSecrets(wrangler);
  const missing = candidates.filter(({ name }) => !existing.includes(name));
  if (missing.length === 0)
    return context.answer({ created: {} }, "Deployed. All secrets were already set, and none was changed.");

  // A call that fails may still have taken effect, and a secret can never be read back: show them either way.
  await wrangler(["secret", "bulk"], { input: JSON.stringify(valuesOf(missing)) }).catch((error: unknown) =>
    context.fail("The secrets below may not be set. Keep them, and run this again", error),
  );
  context.answer(
    { created: valuesOf(missing.filter(({ given }) => !given)) },
    "",
    "New secrets. Save them now: they cannot be shown again.",
    "",
    ...missing.map(({ name, value, given }) =>
      given ? `  ${name} was taken from the environment` : `  ${name}=${value}`,
    ),
    "",
    'Sign in at /_/ on the URL above, and check the deployment with "varve doctor".',
  );
}

export function addDeploy(program: Command, context: Context): void {
  program
    .command("deploy")
    .description("deploy the Worker in this folder to Cloudflare, and create missing secrets")
    .option("-e, --env <name>", "a wrangler environment")
    .option("-c, --config <file>", "a wrangler configuration file")
    .option("--dry-run", "build the Worker, and send nothing")
    .option("--wrangler <script>", "the entry script of another wrangler")
    .action((flags: DeployFlags) => deploy(context, flags));
}
