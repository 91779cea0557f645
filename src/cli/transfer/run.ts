// Many copies or deletions. One that fails is reported, and the others go on.

import { rm } from "node:fs/promises";
import { forEachConcurrently } from "../../client/concurrency.ts";
import {
  type Client,
  deleteObjects,
  isClientError,
  type Progress,
  type Written,
} from "../../client/index.ts";
import { VarveError } from "../../core/errors.ts";
import { failedWith } from "../../local/files.ts";
import type { Context } from "../context.ts";
import { sumOf } from "../output/format.ts";
import { copy, type Route } from "./copy.ts";
import { Journal, type Step } from "./journal.ts";
import { type Entry, inReleaseOrder, isFolderMarker } from "./listing.ts";
import { childOf, type Location, nameOf, type Place, type Remote } from "./location.ts";
import { type AttributeFlags, type ReportFlags, type TransferFlags, uploadOptionsOf } from "./options.ts";

export interface Job {
  context: Context;
  client: Client;
  journal: Journal;
}

export interface Transfer extends Route {
  /** 0 when it is not known. */
  size: number;
}

const KEYS_PER_DELETE = 1000;

function stepOf(from: Location, to: Location): Step {
  const action = to.kind !== "s3" ? "download" : from.kind === "s3" ? "copy" : "upload";
  return { action, source: nameOf(from), target: nameOf(to) };
}

/** Pairs each entry of the source folder with its place in the target. */
export function planFolder({ journal }: Job, entries: Entry[], to: Place): { entry: Entry; to: Place }[] {
  const taken = new Set<string>();
  return entries.sort(inReleaseOrder).flatMap((entry: Entry) => {
    if (isFolderMarker(entry) && (to.kind === "local" || entry.name === "")) return [];
    try {
      const target = childOf(to, entry.name);
      // Keys such as a/b and a//b are one file.
      if (taken.has(nameOf(target)))
        throw new VarveError("OperationAborted", `Another key is saved as ${nameOf(target)}.`);
      taken.add(nameOf(target));
      return { entry, to: target };
    } catch (error) {
      journal.failed(stepOf(entry.place, to), error);
      return [];
    }
  });
}

/** Writes one object or file, with its share of the progress bar and its line in the journal. */
export async function runStep(
  { context, journal }: Job,
  step: Step,
  to: Location,
  write: (onProgress: (progress: Progress) => void) => Promise<Written>,
): Promise<void> {
  if (journal.isDryRun) return journal.done(step);
  const meter = context.progress.meter(step.size ?? 0);
  try {
    const { size, etag, versionId } = await write(({ bytes }) => meter.reach(bytes));
    journal.done({ ...step, size, etag, version_id: versionId }, to.kind === "s3" ? to : undefined);
  } catch (error) {
    if (stopsEverything(error)) throw error;
    journal.failed(step, error);
  }
  meter.end();
}

export async function copyAll(
  job: Job,
  transfers: Transfer[],
  flags: TransferFlags & AttributeFlags,
): Promise<void> {
  const { context, client, journal } = job;
  const options = uploadOptionsOf(flags, context.terminal.environment);
  context.progress.start(
    transfers.length,
    sumOf(transfers, ({ size }) => size),
    flags.progress && !flags.quiet,
  );
  await forEachConcurrently(transfers, flags.concurrency, ({ from, to, size }) =>
    runStep(job, { ...stepOf(from, to), size }, to, (onProgress) =>
      copy(client, context.terminal, { from, to }, { ...options, onProgress }),
    ),
  );
  if (flags.wait) await journal.reportSavings(client);
}

/** Whether every other object would fail too. Each bad signature also counts towards a lock-out. */
export function stopsEverything(error: unknown): boolean {
  if (isClientError(error, "NetworkError")) return failedWith(error.cause, "ECONNREFUSED", "ENOTFOUND");
  return isClientError(
    error,
    "InvalidAccessKeyId",
    "SignatureDoesNotMatch",
    "TooManyFailedAttempts",
    "NoSuchBucket",
    "InvalidConfiguration",
  );
}

export async function deleteRemote(
  { client, journal }: Job,
  bucket: string,
  objects: Remote[],
): Promise<void> {
  for (let start = 0; start < objects.length; start += KEYS_PER_DELETE) {
    const batch = objects.slice(start, start + KEYS_PER_DELETE);
    const failures = journal.isDryRun ? [] : await deleteObjects(client, bucket, batch);
    for (const object of batch) {
      const step: Step = { action: "delete", source: nameOf(object), version_id: object.versionId };
      const failure = failures.find(({ key }) => key === object.key);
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
