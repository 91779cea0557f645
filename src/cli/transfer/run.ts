// Many copies or deletions. One that fails is reported, and the others go on.

import { rm } from "node:fs/promises";
import { forEachConcurrently } from "../../client/concurrency.ts";
import {
  type BypassOptions,
  type Client,
  deleteObjects,
  isClientError,
  type Written,
} from "../../client/index.ts";
import { failedWith } from "../../local/files.ts";
import type { Context } from "../context.ts";
import { sumOf } from "../output/format.ts";
import { type Clash, describeClash } from "./clashes.ts";
import { type CopySettings, copy, type Route, type Transfer } from "./copy.ts";
import { SavedFiles } from "./disk.ts";
import { type Location, nameOf, type Remote } from "./location.ts";
import { type AttributeFlags, type ReportFlags, type TransferFlags, uploadOptionsOf } from "./options.ts";
import { type Step, StepLog } from "./step-log.ts";

/** One run of a command such as `cp` or `rm`. It has nothing to do with the Worker's jobs. */
export interface Job {
  context: Context;
  client: Client;
  log: StepLog;
}

/** One object or file to write. */
export interface Task {
  step: Step;
  to: Location;
  write(settings: CopySettings): Promise<Written>;
}

const KEYS_PER_DELETE = 1000;

export function stepOf({ from, to }: Route): Step {
  const action = to.kind !== "s3" ? "download" : from.kind === "s3" ? "copy" : "upload";
  return { action, source: nameOf(from), target: nameOf(to) };
}

export function reportClashes({ log }: Job, clashes: Clash[]): void {
  for (const clash of clashes) log.failed(stepOf(clash.transfer), describeClash(clash));
}

/** Writes one object or file, with its share of the progress bar and its line in the log. */
async function runTask(
  { context, log }: Job,
  { step, to, write }: Task,
  settings: CopySettings,
): Promise<void> {
  if (log.isDryRun) return log.done(step);
  const meter = context.progress.meter(step.size ?? 0);
  try {
    const { size, etag, versionId } = await write({
      ...settings,
      onProgress: ({ bytes }) => meter.reach(bytes),
    });
    log.done({ ...step, size, etag, version_id: versionId }, to.kind === "s3" ? to : undefined);
  } catch (error) {
    if (isFatal(error)) throw error;
    log.failed(step, error);
  }
  meter.end();
}

/** Each round of tasks ends before the next begins. */
export async function runTasks(
  job: Job,
  rounds: Task[][],
  flags: TransferFlags & AttributeFlags,
  saved = new SavedFiles(),
): Promise<void> {
  const { context, client, log } = job;
  const settings = { ...uploadOptionsOf(flags, context.terminal.environment), saved };
  const tasks = rounds.flat();
  context.progress.start(
    tasks.length,
    sumOf(tasks, ({ step }) => step.size ?? 0),
    flags.progress && !flags.quiet,
  );
  for (const round of rounds)
    await forEachConcurrently(round, flags.concurrency, (task) => runTask(job, task, settings));
  if (flags.wait) await log.reportSavings(client);
}

export function copyTask({ client, context }: Job, transfer: Transfer): Task {
  return {
    step: { ...stepOf(transfer), size: transfer.size },
    to: transfer.to,
    write: (settings) => copy(client, context.terminal, transfer, settings),
  };
}

export function copyAll(
  job: Job,
  transfers: Transfer[],
  flags: TransferFlags & AttributeFlags,
  saved?: SavedFiles,
): Promise<void> {
  return runTasks(job, [transfers.map((transfer) => copyTask(job, transfer))], flags, saved);
}

/**
 * Whether the error would recur for every other object, so that the command should stop. Going on with a bad
 * signature would also get the address locked out.
 */
export function isFatal(error: unknown): boolean {
  if (isClientError(error, "NetworkError")) return failedWith(error.cause, "ECONNREFUSED", "ENOTFOUND");
  return isClientError(
    error,
    "InvalidAccessKeyId",
    "SignatureDoesNotMatch",
    "TooManyFailedAttempts",
    "ExpiredToken",
    "InvalidToken",
    "CredentialsUnavailable",
    "UntrustedCertificate",
    "NoSuchBucket",
    "InvalidConfiguration",
  );
}

export async function deleteRemote(
  { client, log }: Job,
  bucket: string,
  objects: Remote[],
  options: BypassOptions = {},
): Promise<void> {
  for (let start = 0; start < objects.length; start += KEYS_PER_DELETE) {
    const batch = objects.slice(start, start + KEYS_PER_DELETE);
    const failures = log.isDryRun ? [] : await deleteObjects(client, bucket, batch, options);
    for (const object of batch) {
      const step: Step = { action: "delete", source: nameOf(object), version_id: object.versionId };
      const failure = failures.find(
        ({ key, versionId }) => key === object.key && versionId === object.versionId,
      );
      if (failure) log.failed(step, failure.message);
      else log.done(step);
    }
  }
}

export async function deleteLocal({ log }: Job, files: string[]): Promise<void> {
  for (const file of files) {
    const step: Step = { action: "delete", source: file };
    try {
      if (!log.isDryRun) await rm(file);
      log.done(step);
    } catch (error) {
      log.failed(step, error);
    }
  }
}

export async function startJob(context: Context, flags: ReportFlags): Promise<Job> {
  return { context, client: await context.connect(), log: new StepLog(context, flags) };
}
