// `varve deploy`: checks that `wrangler deploy` will do no harm, runs it, and then creates the missing
// secrets. It is safe to run again after a failure at any step.

import type { Command } from "commander";
import { wranglerProgram } from "../../local/build.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Context } from "../context.ts";
import { type Account, openAccount } from "../deploy/account.ts";
import {
  type Deployment,
  inherited,
  readDeployment,
  withConfigurationFile,
} from "../deploy/configuration.ts";
import { checkRequirements, remedyForCode } from "../deploy/requirements.ts";
import { connectResources } from "../deploy/resources.ts";
import { missingSecrets, requireKeys, type Secret, valuesOf, varsToBeDeleted } from "../deploy/secrets.ts";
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

/**
 * Refuses a deploy that would fail or do harm, and writes the account and the resources into `deployment`.
 * Returns the names of the Worker's present bindings, vars and secrets that will survive the deploy.
 */
async function prepare(context: Context, account: Account, deployment: Deployment): Promise<string[]> {
  deployment.section.account_id = account.id;
  const bindings = (await bindingsOf(account, deployment.name)) ?? [];
  const deleted = varsToBeDeleted(deployment, bindings);
  // "wrangler secret put" makes an empty Worker, so one that exists may never have been deployed.
  if (!bindings.some(({ name }) => name === "DB")) await checkRequirements(account, deployment);
  const neededKeys = await connectResources(account, deployment, bindings);
  const kept = bindings.map(({ name }) => name).filter((name) => !deleted.includes(name));
  const given = missingSecrets(context.terminal.environment, kept, false).filter(({ given }) => given);
  requireKeys(neededKeys, [...kept, ...varsOf(deployment), ...given.map(({ name }) => name)]);

  if (deleted.length > 0) {
    context.warn(
      `This deploy deletes vars that are not in ${deployment.file}: ${deleted.join(", ")}.`,
      "To keep a var that was set in the dashboard, put it under [vars] or set keep_vars = true.",
    );
  }
  return kept;
}

function varsOf({ section }: Deployment): string[] {
  return Object.keys(section.vars ?? {});
}

function warnOfSettings(context: Context, deployment: Deployment): void {
  if (inherited(deployment, "preview_urls"))
    context.warn("preview_urls is on, so earlier versions stay reachable with the secrets that they had.");
  if (deployment.ignoredLines.length > 0) {
    context.warn(
      `${deployment.name} keeps or gets resources of its own, whatever the top level says: ${deployment.ignoredLines.join(", ")}.`,
      `To choose them, declare its bindings in an [env] section of ${deployment.file}.`,
    );
  }
}

/** Gives the URLs that the Worker answers at. */
async function upload(wrangler: Wrangler, args: string[], account: Account | null): Promise<string[]> {
  const outcome = await runDeploy(wrangler, args);
  if (outcome.result === "deployed") return outcome.targets.filter((url) => url.startsWith("https://"));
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
  const missingGiven = (existing: string[]): Secret[] =>
    missingSecrets(context.terminal.environment, existing, flags.encrypt ?? false);
  // 1. Read what is local. A bad secret in the environment stops everything.
  missingGiven([]);
  const environment = await wranglerEnvironment(context.terminal.environment, flags.env);
  const env = (flags.env ?? environment.CLOUDFLARE_ENV) || undefined;
  const deployment = await readDeployment(flags.config, env, environment.WRANGLER_CI_OVERRIDE_NAME);
  const wrangler: Wrangler = { context, program: flags.wrangler ?? wranglerProgram() };
  const withArguments = <T>(use: (args: string[]) => Promise<T>): Promise<T> =>
    withConfigurationFile(deployment, (file) => use(["--config", file, ...(env ? ["--env", env] : [])]));
  if (flags.dryRun) {
    const { succeeded } = await withArguments((args) =>
      runWrangler(wrangler, ["deploy", "--dry-run", ...args]),
    );
    if (!succeeded) throw wranglerFailed("deploy --dry-run");
    return context.answer({ created: {} });
  }

  // 2. Look at the account, before anything is created.
  const account = await withArguments((args) => openAccount(wrangler, args, deployment, environment));
  if (!account && flags.wrangler === undefined)
    throw wranglerFailed("auth token", 'Sign in with "npx wrangler login", or set CLOUDFLARE_API_TOKEN.');
  if (!account) context.warn("This wrangler hands over no credentials, so the account is not checked first.");
  const kept = account ? await prepare(context, account, deployment) : [];
  warnOfSettings(context, deployment);

  // 3. Deploy. Until it has its secrets, a new Worker serves nothing.
  const urls = await withArguments((args) => upload(wrangler, args, account));

  // 4. Set the missing secrets, in one call.
  const listed = await withArguments((args) => listSecrets(wrangler, args));
  const missing = missingGiven([...listed, ...kept, ...varsOf(deployment)]);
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
