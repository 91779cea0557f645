// `varve admin keep`, `lifecycle` and `preview`. Both kinds of rule delete objects, so each command shows
// what would be deleted before it saves.

import { type Command, InvalidArgumentError, Option } from "commander";
import {
  type Client,
  changeBucketSettings,
  getBucketDocument,
  getBucketSettings,
  isClientError,
  previewExpiry,
  setBucketDocument,
} from "../../client/index.ts";
import {
  describeKeepRule,
  describePreview,
  type ExpiryPreview,
  type ExpiryProposal,
  isHarmless,
  type KeepRule,
  MAX_KEPT,
  prefixInForce,
  RELEASE_KINDS,
} from "../../contract/expiry.ts";
import { usageError, wholeNumber } from "../arguments.ts";
import type { Context } from "../context.ts";
import { formatBytes, formatTime, table } from "../output/format.ts";
import { parseBucket } from "../transfer/location.ts";
import { readLifecycleFile } from "./lifecycle-file.ts";

interface SaveFlags {
  remove?: boolean;
  dryRun?: boolean;
  yes?: boolean;
}

interface KeepFlags extends SaveFlags {
  count?: number;
  by?: KeepRule["by"];
  minAgeDays?: number;
}

function days(text: string): number {
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
  throw new InvalidArgumentError("Give a number of days, such as 1 or 0.5.");
}

export function previewLines(preview: ExpiryPreview): string[] {
  const sample = preview.sample.map(({ key, version_id, size, last_modified }) => [
    `  ${formatTime(new Date(last_modified))}`,
    formatBytes(size),
    version_id === null ? key : `${key} (version ${version_id})`,
  ]);
  return [
    ...describePreview(preview, formatBytes),
    ...(sample.length > 0 ? ["For example:", ...table(sample)] : []),
  ];
}

function show(context: Context, preview: ExpiryPreview): void {
  context.printWarnings(preview.warnings);
  context.answer(preview, ...previewLines(preview));
}

/** Shows the preview, and asks for confirmation if anything would be deleted. Returns false for a dry run. */
async function maySave(
  context: Context,
  client: Client,
  bucket: string,
  proposal: ExpiryProposal,
  { dryRun, yes }: SaveFlags,
): Promise<boolean> {
  if (dryRun) {
    show(context, await previewExpiry(client, bucket, proposal));
    return false;
  }
  // A user may be allowed to set rules, but not to list the keys that a preview shows.
  const preview = await previewExpiry(client, bucket, proposal).catch((error: unknown) => {
    if (!isClientError(error, "AccessDenied")) throw error;
    context.warn(
      "What would go cannot be shown, since you may not list the whole bucket and read its rules.",
    );
    return null;
  });
  context.printWarnings(preview?.warnings);
  if (preview) context.warn(...previewLines(preview));
  if (!yes && !(preview && isHarmless(preview))) await context.confirm("Save?");
  return true;
}

function changedRules(saved: KeepRule[], prefix: string, flags: KeepFlags): KeepRule[] {
  const old =
    saved.find((rule) => rule.prefix === prefix) ??
    saved.find((rule) => rule.prefix === prefixInForce({ prefix, by: rule.by }));
  if (flags.remove) {
    if (!old) throw usageError(`There is no rule for the prefix "${prefix}".`);
    return saved.filter((rule) => rule !== old);
  }
  const { count = old?.count, by = old?.by, minAgeDays = old?.min_age_days ?? 0 } = flags;
  if (count === undefined || by === undefined) throw usageError("A new rule needs --count and --by.");
  const rule = { prefix: old?.prefix ?? prefix, count, by, min_age_days: minAgeDays };
  return old ? saved.with(saved.indexOf(old), rule) : [...saved, rule];
}

/** The whole bucket is named by a slash, so that a script's unset variable cannot name it. */
function prefixOf(text: string): string {
  if (text === "") throw usageError("The prefix is empty. Write / for the whole bucket.");
  return text === "/" ? "" : text;
}

async function keep(
  context: Context,
  location: string,
  prefix: string | undefined,
  flags: KeepFlags,
): Promise<void> {
  if (prefix === undefined && Object.keys(flags).length > 0)
    throw usageError("Name the rule's prefix, such as nightly/, or / for the whole bucket.");
  const [bucket, client] = [parseBucket(location), await context.connect()];
  let rules = (await getBucketSettings(client, bucket)).keep_newest;
  if (prefix !== undefined) {
    const keep_newest = changedRules(rules, prefixOf(prefix), flags);
    // Removing a rule can delete too: its keys then come under any rule with a shorter prefix.
    const exposes = keep_newest.some((rule) => prefix.startsWith(rule.prefix));
    const asks = !flags.remove || exposes || flags.dryRun;
    if (asks && !(await maySave(context, client, bucket, { keep_newest, lifecycle: null }, flags))) return;
    rules = (await changeBucketSettings(client, bucket, { keep_newest })).keep_newest;
  }
  const lines = rules.map((rule) => `${bucket} keeps ${describeKeepRule(rule)}.`);
  context.answer(
    { bucket, keep_newest: rules },
    ...(lines.length > 0 ? lines : [`${bucket} has no such rules.`]),
  );
}

async function lifecycle(
  context: Context,
  location: string,
  file: string | undefined,
  flags: SaveFlags,
): Promise<void> {
  if (file !== undefined && flags.remove) throw usageError("Give a file or --remove, not both.");
  if (file === undefined && flags.dryRun) throw usageError("--dry-run needs a file of rules.");
  const [bucket, client] = [parseBucket(location), await context.connect()];
  if (file === undefined && !flags.remove) {
    const saved = await getBucketDocument(client, bucket, "lifecycle");
    return context.answer(
      { bucket, lifecycle: saved },
      ...(saved ?? `${bucket} has no lifecycle rules.`).split("\n"),
    );
  }
  const text = file === undefined ? null : await readLifecycleFile(context, file);
  if (
    text !== null &&
    !(await maySave(context, client, bucket, { lifecycle: text, keep_newest: null }, flags))
  )
    return;
  await setBucketDocument(client, bucket, "lifecycle", text);
  context.answer(
    { bucket, lifecycle: text },
    `${text === null ? "Removed" : "Saved"} the lifecycle rules of ${bucket}.`,
  );
}

function withSaveOptions(command: Command): Command {
  return command
    .option("--dry-run", "show what would be deleted, and save nothing")
    .option("-y, --yes", "save without asking");
}

export function addExpiry(admin: Command, context: Context): void {
  withSaveOptions(
    admin
      .command("keep <bucket> [prefix]")
      .description("show or change the rules that keep only the newest releases; / is the whole bucket")
      .option("--count <number>", "how many to keep", wholeNumber(1, MAX_KEPT))
      .addOption(
        new Option("--by <release>", "each folder directly below the prefix, or each object").choices(
          RELEASE_KINDS,
        ),
      )
      .option("--min-age-days <days>", "also keep releases younger than this", days)
      .addOption(new Option("--remove", "remove the prefix's rule").conflicts(["count", "by", "minAgeDays"])),
  ).action((location: string, prefix: string | undefined, flags: KeepFlags) =>
    keep(context, location, prefix, flags),
  );

  withSaveOptions(
    admin
      .command("lifecycle <bucket> [file]")
      .description("show lifecycle rules, or replace them with a file of S3's XML or the AWS CLI's JSON")
      .option("--remove", "remove all of them"),
  ).action((location: string, file: string | undefined, flags: SaveFlags) =>
    lifecycle(context, location, file, flags),
  );

  admin
    .command("preview <bucket>")
    .description("show what the saved rules would delete now, and what that frees")
    .action(async (location: string) =>
      show(context, await previewExpiry(await context.connect(), parseBucket(location))),
    );
}
