// `varve doctor`: runs the checks in ../doctor against a deployment, in a scratch bucket that it removes
// again.

import { randomBytes } from "node:crypto";
import { type Command, InvalidArgumentError } from "commander";
import { type Client, callApi, createBucket, deleteBucket } from "../../client/index.ts";
import { send, unexpectedAnswer } from "../../client/request.ts";
import type { Diagnosis } from "../../contract/diagnosis.ts";
import { readManifest } from "../../local/layout.ts";
import { messageOf } from "../../shared/errors.ts";
import { byteCount } from "../arguments.ts";
import type { Context } from "../context.ts";
import type { CheckSubject, DoctorCheck } from "../doctor/check.ts";
import { DEPLOYMENT_CHECKS } from "../doctor/deployment.ts";
import { EDGE_CHECKS } from "../doctor/edge.ts";
import { describeFigures, type Figures, takeFigures } from "../doctor/figures.ts";
import { LARGE_REQUEST_BYTES, platformChecks } from "../doctor/platform.ts";
import { counted } from "../output/format.ts";
import { StepLog } from "../transfer/step-log.ts";
import { emptyBucket } from "./buckets.ts";

interface DoctorFlags {
  requestSize?: number;
  workersDev?: string;
}

interface Outcome {
  name: string;
  result: "ok" | DoctorCheck["severity"];
  finding?: string;
  remedy?: string;
}

const LABELS = { ok: "ok  ", warning: "WARN", failure: "FAIL" };
const CLEAN_UP_MS = 60_000;
const REMEDY_IF_UNCHECKED = "This needs an admin's key, and a Worker and wrangler.toml of this release.";

function workersDevHost(text: string): string {
  const host = text
    .trim()
    .toLowerCase()
    .replace(/^https:\/\/|\/$/g, "");
  if (/^[\w-]+\.[\w.-]+\.workers\.dev$/.test(host)) return host;
  throw new InvalidArgumentError("Give a host such as varve.example.workers.dev.");
}

/** A finding may quote an error, and a proxy's error may quote the request. Reports get pasted in public. */
function withoutSecrets(finding: string, { credentials }: Client): string {
  const secrets = Object.values(credentials ?? {}).filter((secret) => secret);
  const shown = secrets.reduce((text, secret) => text.replaceAll(secret, "[hidden]"), finding);
  return shown.replace(/(Signature=)[^\s&,]+/gi, "$1[hidden]");
}

/** Nothing is written to a server that is not Varve, or that says it is not set up. */
function requireVarve(client: Client): Promise<void> {
  return send(client, { method: "GET", path: "/_/health" }, async (response) => {
    if (!(await response.text()).includes('"status"'))
      throw unexpectedAnswer(client, "Varve's health report");
  });
}

async function outcomeOf(subject: CheckSubject, check: DoctorCheck): Promise<Outcome> {
  const { name, severity, mayBeUnknown, run, remedy } = check;
  try {
    const finding = await run(subject);
    return finding === null ? { name, result: "ok" } : { name, result: severity, finding, remedy };
  } catch (error) {
    if (!mayBeUnknown) return { name, result: severity, finding: messageOf(error), remedy };
    return {
      name,
      result: "warning",
      finding: `Not checked. ${messageOf(error)}`,
      remedy: REMEDY_IF_UNCHECKED,
    };
  }
}

async function runAndPrint(context: Context, subject: CheckSubject, check: DoctorCheck): Promise<Outcome> {
  const outcome = await outcomeOf(subject, check);
  context.terminal.signal.throwIfAborted();
  context.say(`${LABELS[outcome.result]}  ${outcome.name}`);
  if (outcome.finding === undefined) return outcome;
  const finding = withoutSecrets(outcome.finding, subject.client);
  context.say(`      ${finding}`, `      To mend: ${outcome.remedy}`);
  return { ...outcome, finding };
}

async function removeScratch(context: Context, subject: CheckSubject): Promise<void> {
  const client = { ...subject.client, signal: AbortSignal.timeout(CLEAN_UP_MS) };
  try {
    await emptyBucket({ context, client, log: new StepLog(context, { quiet: true }) }, subject.bucket);
    await deleteBucket(client, subject.bucket);
  } catch (error) {
    context.warn(
      `Remove the scratch bucket with "varve rb --force s3://${subject.bucket}": ${messageOf(error)}`,
    );
  }
}

async function report(
  context: Context,
  subject: CheckSubject,
  checks: Outcome[],
  figures: Figures,
): Promise<void> {
  const count = (result: Outcome["result"]): number =>
    checks.filter((check) => check.result === result).length;
  context.failed = count("failure") > 0;
  const diagnosis = await subject.diagnosis().catch(() => null);
  context.answer(
    {
      healthy: !context.failed,
      varve: readManifest().version,
      node: process.version,
      platform: process.platform,
      on_workers_dev: new URL(subject.client.endpoint).hostname.endsWith(".workers.dev"),
      migrations: diagnosis?.schema.migrations ?? null,
      ...figures,
      checks,
    },
    "",
    ...describeFigures(figures),
    "",
    `${count("ok")} passed, ${counted(count("warning"), "warning")}, ${counted(count("failure"), "failure")}.`,
  );
}

async function doctor(context: Context, flags: DoctorFlags): Promise<void> {
  const connected = await context.connect();
  // Some checks sign their requests themselves.
  const client = {
    ...connected,
    credentials: (await connected.credentialProvider?.()) ?? connected.credentials,
  };
  let diagnosis: Promise<Diagnosis> | undefined;
  const subject: CheckSubject = {
    client,
    bucket: `varve-doctor-${randomBytes(4).toString("hex")}`,
    diagnosis: () => (diagnosis ??= callApi(client, "GET", "/admin/diagnosis")),
    workersDevHost: flags.workersDev,
  };
  const planned = [
    ...DEPLOYMENT_CHECKS,
    ...EDGE_CHECKS,
    ...platformChecks(flags.requestSize ?? LARGE_REQUEST_BYTES),
  ];
  await requireVarve(client);
  await createBucket(client, subject.bucket);
  try {
    const checks: Outcome[] = [];
    for (const check of planned) checks.push(await runAndPrint(context, subject, check));
    const figures = await takeFigures(subject);
    context.terminal.signal.throwIfAborted();
    await report(context, subject, checks, figures);
  } finally {
    await removeScratch(context, subject);
  }
}

export function addDoctor(program: Command, context: Context): void {
  program
    .command("doctor")
    .description("test a deployment for what only Cloudflare itself can show")
    .option("--request-size <size>", "the largest request to try (default: 64MiB)", byteCount)
    .option(
      "--workers-dev <host>",
      "the Worker's workers.dev host, if the endpoint is a custom domain",
      workersDevHost,
    )
    .addHelpText(
      "after",
      "\nBy default it uploads about 225 MiB to a scratch bucket, and removes the bucket. Only a FAIL makes the exit code 1." +
        "\nThe report of --json holds no secrets.",
    )
    .action((flags: DoctorFlags) => doctor(context, flags));
}
