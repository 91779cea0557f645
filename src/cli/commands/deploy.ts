// `wrangler deploy`, with what makes it safe to repeat before it and the missing secrets after it.

import type { Command } from "commander";
import { wranglerProgram } from "../../local/build.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Context } from "../context.ts";
import { type Account, openAccount } from "../deploy/account.ts";
import { inherited, readTarget, type Target, withConfigurationFile } from "../deploy/configuration.ts";
import { checkRequirements, remedyForCode } from "../deploy/requirements.ts";
import { connectResources } from "../deploy/resources.ts";
import { doomedVars, missingSecrets, requireKeys, type Secret, valuesOf } from "../deploy/secrets.ts";
import { bindingsOf } from "../deploy/workers.ts";
import {
  listSecrets,
  runDeploy,
  runWrangler,
  type Wrangler,
  wranglerEnvironment,
  wranglerFailed,
} from "../deploy/wrangler.ts";

interface DeployFlags {
  env?: string;
  config?: string;
  encrypt?: boolean;
  dryRun?: boolean;
  wrangler?: string;
}

/** Refuses what would fail or do harm, and completes `target`. Gives the names that the Worker will keep. */
async function prepare(context: Context, account: Account, target: Target): Promise<string[]> {
  target.section.account_id = account.id;
  const bindings = (await bindingsOf(account, target.name)) ?? [];
  const doomed = doomedVars(target, bindings);
  // "wrangler secret put" makes an empty Worker, so one that exists may never have been deployed.
  if (!bindings.some(({ name }) => name === "DB")) await checkRequirements(account, target);
  const neededKeys = await connectResources(account, target, bindings);
  const kept = bindings.map(({ name }) => name).filter((name) => !doomed.includes(name));
  const given = missingSecrets(context.terminal.environment, kept, false).filter(({ given }) => given);
  requireKeys(neededKeys, [...kept, ...varsOf(target), ...given.map(({ name }) => name)]);

  if (doomed.length > 0) {
    context.warn(
      `This deploy deletes vars that are not in ${target.file}: ${doomed.join(", ")}.`,
      "To keep a var that was set in the dashboard, put it under [vars] or set keep_vars = true.",
    );
  }
  return kept;
}

function varsOf({ section }: Target): string[] {
  return Object.keys(section.vars ?? {});
}

function warnOfSettings(context: Context, target: Target): void {
  if (inherited(target, "preview_urls"))
    context.warn("preview_urls is on, so earlier versions stay reachable with the secrets that they had.");
  if (target.setAside.length > 0) {
    context.warn(
      `${target.name} keeps or gets resources of its own, whatever the top level says: ${target.setAside.join(", ")}.`,
      `To choose them, declare its bindings in an [env] section of ${target.file}.`,
    );
  }
}

/** Gives the URLs that the Worker answers at. */
async function upload(wrangler: Wrangler, args: string[], account: Account | null): Promise<string[]> {
  const outcome = await runDeploy(wrangler, args);
  if (outcome.result === "deployed") return outcome.targets.filter((target) => target.startsWith("https://"));
  if (outcome.result === "declined")
    throw new VarveError("OperationAborted", "Nothing was deployed, and no secret was changed.");
  const remedy = (account && remedyForCode(outcome.code, account)) ?? "Mend the cause above.";
  throw wranglerFailed("deploy", `${remedy}\nThen run this again: it reconnects whatever was created.`);
}

function report(context: Context, created: Secret[], urls: string[]): void {
  const answer = { created: valuesOf(created.filter(({ given }) => !given)), urls };
  if (created.length === 0) {
    context.answer(answer, "Deployed. All secrets were already set, and none was changed.");
    return;
  }
  context.answer(
    answer,
    "",
    "New secrets. Save them now: they cannot be shown again.",
    "",
    ...created.map(({ name, value, given }) =>
      given ? `  ${name} was taken from the environment` : `  ${name}=${value}`,
    ),
    "",
    `Sign in at ${urls[0] ?? "the Worker's address, under "}/_/ and check the deployment with "varve doctor".`,
  );
}

async function deploy(context: Context, flags: DeployFlags): Promise<void> {
  const secretsBeside = (existing: string[]): Secret[] =>
    missingSecrets(context.terminal.environment, existing, flags.encrypt ?? false);
  // 1. Read what is local. A bad secret in the environment stops everything.
  secretsBeside([]);
  const environment = await wranglerEnvironment(context.terminal.environment, flags.env);
  const env = (flags.env ?? environment.CLOUDFLARE_ENV) || undefined;
  const target = await readTarget(flags.config, env, environment.WRANGLER_CI_OVERRIDE_NAME);
  const wrangler: Wrangler = { context, program: flags.wrangler ?? wranglerProgram() };
  const withArguments = <T>(use: (args: string[]) => Promise<T>): Promise<T> =>
    withConfigurationFile(target, (file) => use(["--config", file, ...(env ? ["--env", env] : [])]));
  if (flags.dryRun) {
    const { succeeded } = await withArguments((args) =>
      runWrangler(wrangler, ["deploy", "--dry-run", ...args]),
    );
    if (!succeeded) throw wranglerFailed("deploy --dry-run");
    return context.answer({ created: {} });
  }

  // 2. Look at the account, before anything is created.
  const account = await withArguments((args) => openAccount(wrangler, args, target, environment));
  if (!account && flags.wrangler === undefined)
    throw wranglerFailed("auth token", 'Sign in with "npx wrangler login", or set CLOUDFLARE_API_TOKEN.');
  if (!account) context.warn("This wrangler hands over no credentials, so the account is not checked first.");
  const kept = account ? await prepare(context, account, target) : [];
  warnOfSettings(context, target);

  // 3. Deploy. Until it has its secrets, a new Worker serves nothing.
  const urls = await withArguments((args) => upload(wrangler, args, account));

  // 4. Set the missing secrets, in one call.
  const listed = await withArguments((args) => listSecrets(wrangler, args));
  const missing = secretsBeside([...listed, ...kept, ...varsOf(target)]);
  if (missing.length > 0) {
    const input = JSON.stringify(valuesOf(missing));
    const { succeeded } = await withArguments((args) =>
      runWrangler(wrangler, ["secret", "bulk", ...args], { input }),
    ).catch(() => ({ succeeded: false }));
    // A call that fails or is interrupted may still have taken effect, and a secret can never be read back.
    context.failed = !succeeded;
    if (!succeeded) context.warn("The secrets below may not be set. Keep them, and run this again.");
  }
  report(context, missing, urls);
}

export function addDeploy(program: Command, context: Context): void {
  program
    .command("deploy")
    .description("deploy the Worker in this folder to Cloudflare, and create missing secrets")
    .option("-e, --env <name>", "a wrangler environment, which gets resources of its own")
    .option("-c, --config <file>", "a wrangler configuration file")
    .option("--encrypt", "also create VARVE_ENCRYPTION_KEY, which turns on encryption at rest")
    .option("--dry-run", "build the Worker, and send nothing")
    .option("--wrangler <script>", "the entry script of another wrangler")
    .action((flags: DeployFlags) => deploy(context, flags));
}
