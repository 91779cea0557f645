import { randomBytes } from "node:crypto";
import type { Command } from "commander";
import { type Client, createBucket, deleteBucket } from "../../client/index.ts";
import { send, unexpectedAnswer } from "../../client/request.ts";
import { messageOf } from "../../core/errors.ts";
import { byteCount } from "../arguments.ts";
import type { Context } from "../context.ts";
import { EDGE_EXAMINATIONS } from "../doctor/edge.ts";
import { LARGE_REQUEST_BYTES, platformExaminations } from "../doctor/platform.ts";
import type { Examination, Patient } from "../doctor/probe.ts";
import { counted } from "../output/format.ts";
import { Journal } from "../transfer/journal.ts";
import { emptyBucket } from "./buckets.ts";

interface Outcome {
  name: string;
  result: "ok" | Examination["severity"];
  finding?: string;
  remedy?: string;
}

const LABELS = { ok: "ok  ", warning: "WARN", failure: "FAIL" };
const CLEAN_UP_MS = 60_000;

/** Nothing is written to a server that is not Varve, or that says it is not set up. */
function requireVarve(client: Client): Promise<void> {
  return send(client, { method: "GET", path: "/_/health" }, async (response) => {
    if (!(await response.text()).includes('"status"'))
      throw unexpectedAnswer(client, "Varve's health report");
  });
}

async function examine(
  context: Context,
  patient: Patient,
  { name, severity, run, remedy }: Examination,
): Promise<Outcome> {
  const finding = await run(patient).catch(messageOf);
  context.terminal.signal.throwIfAborted();
  context.say(`${LABELS[finding === null ? "ok" : severity]}  ${name}`);
  if (finding === null) return { name, result: "ok" };
  context.say(`      ${finding}`, `      To mend: ${remedy}`);
  return { name, result: severity, finding, remedy };
}

async function removeScratch(context: Context, patient: Patient): Promise<void> {
  const client = { ...patient.client, signal: AbortSignal.timeout(CLEAN_UP_MS) };
  try {
    await emptyBucket({ context, client, journal: new Journal(context, { quiet: true }) }, patient.bucket);
    await deleteBucket(client, patient.bucket);
  } catch (error) {
    context.warn(
      `Remove the scratch bucket with "varve rb --force s3://${patient.bucket}": ${messageOf(error)}`,
    );
  }
}

export function addDoctor(program: Command, context: Context): void {
  program
    .command("doctor")
    .description("test a deployment for what only Cloudflare itself can show")
    .option("--request-size <size>", "the largest request to try (default: 64MiB)", byteCount)
    .addHelpText(
      "after",
      "\nBy default it uploads about 200 MiB to a scratch bucket, and removes the bucket. Only a FAIL makes the exit code 1.",
    )
    .action(async ({ requestSize = LARGE_REQUEST_BYTES }: { requestSize?: number }) => {
      const patient = {
        client: await context.connect(),
        bucket: `varve-doctor-${randomBytes(4).toString("hex")}`,
      };
      await requireVarve(patient.client);
      await createBucket(patient.client, patient.bucket);
      const checks: Outcome[] = [];
      try {
        for (const examination of [...EDGE_EXAMINATIONS, ...platformExaminations(requestSize)])
          checks.push(await examine(context, patient, examination));
      } finally {
        await removeScratch(context, patient);
      }
      const count = (result: Outcome["result"]): number =>
        checks.filter((check) => check.result === result).length;
      context.failed = count("failure") > 0;
      context.answer(
        { healthy: !context.failed, checks },
        "",
        `${count("ok")} passed, ${counted(count("warning"), "warning")}, ${counted(count("failure"), "failure")}.`,
      );
    });
}
