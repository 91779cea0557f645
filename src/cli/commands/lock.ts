// Shows or changes Object Lock, on a bucket, on one version, or on the current objects of a folder.

import { type Command, Option } from "commander";
import { forEachConcurrently } from "../../client/concurrency.ts";
import {
  type Client,
  getLockConfiguration,
  getVersioning,
  headObject,
  type ObjectLock,
  setLegalHold,
  setLockConfiguration,
  setRetention,
  setVersioning,
} from "../../client/index.ts";
import { type DefaultRetention, describePeriod, type LockConfiguration } from "../../contract/object-lock.ts";
import { VarveError } from "../../shared/errors.ts";
import { notEmpty, usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import { addLockOptions, BYPASS_OPTION, type LockFlags, retentionOf } from "../lock-options.ts";
import { counted } from "../output/format.ts";
import { listRemote } from "../transfer/listing.ts";
import { nameOf, parseRemote, type Remote } from "../transfer/location.ts";
import { isFatal } from "../transfer/run.ts";

interface Flags extends LockFlags {
  enable?: boolean;
  clear?: boolean;
  release?: boolean;
  recursive?: boolean;
  versionId?: string;
  bypassGovernance?: boolean;
  yes?: boolean;
}

const PARALLEL_OBJECTS = 8;

function describeDefault({ mode, period, eventHold }: DefaultRetention): string {
  const terms = [
    period && `for ${describePeriod(period)}`,
    eventHold && `until ${describePeriod(eventHold)} after an event hold is released`,
  ];
  return `New versions are retained in ${mode.toLowerCase()} mode ${terms.filter(Boolean).join(", and ")}.`;
}

function describeBucket(bucket: string, configuration: LockConfiguration | null): string {
  if (!configuration) return `${bucket} does not have Object Lock.`;
  const { defaultRetention: rule } = configuration;
  return `${bucket} has Object Lock. ${rule ? describeDefault(rule) : "There is no default retention."}`;
}

async function configure(context: Context, client: Client, bucket: string, flags: Flags): Promise<void> {
  const { lockMode: mode, retainFor: period, eventHold } = flags;
  const isEnabled = (await getLockConfiguration(client, bucket)) !== null;
  if (!isEnabled && !flags.enable) throw usageError(`${bucket} does not have Object Lock. Pass --enable.`);
  if (isEnabled && !mode && !flags.clear) return;
  const defaultRetention = mode && { mode, period, eventHold };
  const warnings = [
    !isEnabled && "Object Lock and versioning can never be turned off again.",
    defaultRetention?.mode === "COMPLIANCE" &&
      `${describeDefault(defaultRetention)} Nobody can delete them sooner.`,
  ].filter(Boolean);
  if (warnings.length > 0 && !flags.yes) await context.confirm(`${warnings.join(" ")} Go ahead?`);
  if (!isEnabled && (await getVersioning(client, bucket)) !== "Enabled")
    await setVersioning(client, bucket, "Enabled");
  await setLockConfiguration(client, bucket, { defaultRetention });
}

async function lockBucket(context: Context, bucket: string, flags: Flags): Promise<void> {
  if (flags.retainUntil || flags.legalHold !== undefined || flags.release || flags.versionId)
    throw usageError("Those options are for objects. Give a key, or pass -r for all objects of the bucket.");
  const changes = retentionOf(flags) ?? flags.enable ?? flags.clear;
  const client = await context.connect();
  if (changes) await configure(context, client, bucket, flags);
  const configuration = await getLockConfiguration(client, bucket);
  const { mode, period = null, eventHold = null } = configuration?.defaultRetention ?? {};
  const default_retention = mode ? { mode, period, event_hold: eventHold } : null;
  context.answer(
    { bucket, object_lock: configuration !== null, default_retention },
    describeBucket(bucket, configuration),
  );
}

function describeObject({ retention, legalHold }: ObjectLock): string {
  const { mode, until, eventHold } = retention ?? {};
  const parts = [
    until && `${mode?.toLowerCase()} ${until > new Date() ? "until" : "ended"} ${until.toISOString()}`,
    eventHold && `event hold of ${describePeriod(eventHold)}`,
    legalHold && "legal hold",
  ];
  return parts.filter(Boolean).join(", ") || "not locked";
}

/** Applies the change to the version that it read first, even if a newer one is written meanwhile. */
async function lockObject(
  client: Client,
  object: Remote,
  flags: Flags,
  change: ObjectLock,
): Promise<[Remote, ObjectLock]> {
  const before = await headObject(client, object);
  const version = { ...object, versionId: before.versionId };
  if (flags.release) {
    if (!before.retention?.eventHold)
      throw new VarveError("InvalidRequest", "It has no event hold to release.");
    await setRetention(client, version, { mode: before.retention.mode, eventHold: false });
  }
  if (change.retention || flags.clear) await setRetention(client, version, change.retention ?? null, flags);
  if (change.legalHold !== undefined) await setLegalHold(client, version, change.legalHold);
  const isChanged = flags.release ?? flags.clear ?? change.retention ?? change.legalHold !== undefined;
  return [version, isChanged ? await headObject(client, version) : before];
}

async function lockObjects(context: Context, target: Remote, flags: Flags): Promise<void> {
  if (flags.enable) throw usageError(`--enable is for a bucket. Give s3://${target.bucket}, without -r.`);
  const change = { retention: retentionOf(flags), legalHold: flags.legalHold };
  const client = await context.connect();
  const objects = flags.recursive
    ? (await listRemote(client, target, () => true)).map(({ place }) => place)
    : [{ ...target, versionId: flags.versionId }];
  if (objects.length === 0) throw new VarveError("NoSuchKey", `There is nothing in ${nameOf(target)}.`);
  if (change.retention?.mode === "COMPLIANCE" && !flags.yes)
    await context.confirm(
      `Nobody can delete ${counted(objects.length, "version")} before the retention ends. Go ahead?`,
    );

  const results: object[] = [];
  await forEachConcurrently(objects, PARALLEL_OBJECTS, async (object) => {
    try {
      const [{ key, versionId }, lock] = await lockObject(client, object, flags, change);
      const { mode, until, eventHold = null } = lock.retention ?? {};
      const retention = mode ? { mode, until, event_hold: eventHold } : null;
      results.push({ key, version_id: versionId, retention, legal_hold: lock.legalHold ?? false });
      context.say(`${nameOf(object)}: ${describeObject(lock)}`);
    } catch (error) {
      if (!flags.recursive || isFatal(error)) throw error;
      results.push({ key: object.key, error: context.fail(nameOf(object), error) });
    }
  });
  context.answer({ bucket: target.bucket, objects: results });
}

export function addLock(program: Command, context: Context): void {
  const command = program
    .command("lock")
    .description("show or change what Object Lock protects")
    .argument("<location>", "s3://bucket for its default retention, or s3://bucket/key")
    .option("--enable", "turn Object Lock and versioning on for the bucket, for good");
  addLockOptions(command);
  command
    .addOption(new Option("--release", "release the event hold").conflicts(["lockMode", "clear"]))
    .addOption(new Option("--clear", "remove the retention, or the bucket's default").conflicts("lockMode"))
    .option(...BYPASS_OPTION)
    .option("-r, --recursive", "the current version of every object in a folder")
    .addOption(new Option("--version-id <id>", "this version").argParser(notEmpty).conflicts("recursive"))
    .option("-y, --yes", "do not ask before what cannot be undone")
    .action((location: string, flags: Flags) => {
      const target = parseRemote(location);
      return target.key === "" && !flags.recursive
        ? lockBucket(context, target.bucket, flags)
        : lockObjects(context, target, flags);
    });
}
