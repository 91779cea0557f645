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
import { type Clash, explainClash } from "./clashes.ts";
import { type CopySettings, copy, type Route, type Transfer } from "./copy.ts";
import { SavedFiles } from "./disk.ts";
import { Journal, type Step } from "./journal.ts";
import { type Location, nameOf, type Remote } from "./location.ts";
import { type AttributeFlags, type ReportFlags, type TransferFlags, uploadOptionsOf } from "./options.ts";

export interface Job {
  context: Context;
  client: Client;
  journal: Journal;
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

export function reportClashes({ journal }: Job, clashes: Clash[]): void {
  for (const clash of clashes) journal.failed(stepOf(clash.transfer), explainClash(clash));
}

/** Writes one object or file, with its share of the progress bar and its line in the journal. */
async function runTask(
  { context, journal }: Job,
  { step, to, write }: Task,
  settings: CopySettings,
): Promise<void> {
  if (journal.isDryRun) return journal.done(step);
  const meter = context.progress.meter(step.size ?? 0);
  try {
    const { size, etag, versionId } = await write({
      ...settings,
      onProgress: ({ bytes }) => meter.reach(bytes),
    });
    journal.done({ ...step, size, etag, version_id: versionId }, to.kind === "s3" ? to : undefined);
  } catch (error) {
    if (stopsEverything(error)) throw error;
    journal.failed(step, error);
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
  const { context, client, journal } = job;
  const settings = { ...uploadOptionsOf(flags, context.terminal.environment), saved };
  const tasks = rounds.flat();
  context.progress.start(
    tasks.length,
    sumOf(tasks, ({ step }) => step.size ?? 0),
    flags.progress && !flags.quiet,
  );
  for (const round of rounds)
    await forEachConcurrently(round, flags.concurrency, (task) => runTask(job, task, settings));
  if (flags.wait) await journal.reportSavings(client);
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

/** Whether every other object would fail too. Each bad signature also counts towards a lock-out. */
export function stopsEverything(error: unknown): boolean {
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
  { client, journal }: Job,
  bucket: string,
  objects: Remote[],
  options: BypassOptions = {},
): Promise<void> {
  for (let start = 0; start < objects.length; start += KEYS_PER_DELETE) {
    const batch = objects.slice(start, start + KEYS_PER_DELETE);
    const failures = journal.isDryRun ? [] : await deleteObjects(client, bucket, batch, options);
    for (const object of batch) {
      const step: Step = { action: "delete", source: nameOf(object), version_id: object.versionId };
      const failure = failures.find(
        ({ key, versionId }) => key === object.key && versionId === object.versionId,
      );
      if (failure) journal.failed(step, failure.message);
      else journal.done(step);
    }
  }
}

export async function deleteLocal({ journal }: Job, files: string[]): Promise<void> {
  for (const file of files) {
    const step: Step = { action: "delete", source: file };
    try {
      if (!journal.isDryRun) await rm(file);
      journal.done(step);
    } catch (error) {
      journal.failed(step, error);
    }
  }
}

export async function startJob(context: Context, flags: ReportFlags): Promise<Job> {
  return { context, client: await context.connect(), journal: new Journal(context, flags) };
}
