import type { Command } from "commander";
import {
  type BucketList,
  type BucketSettings,
  blockPublicAccess,
  callApi,
  changeBucketSettings,
  getBucketSettings,
  getPublicAccess,
  removeOpenings,
} from "../../client/index.ts";
import {
  EXPOSURE_LABELS,
  type Exposure,
  NO_AUTHENTICATION,
  type Opening,
  type PublicAccess,
  SWITCHES,
  whoCan,
} from "../../contract/public.ts";
import { usageError, wholeNumber } from "../arguments.ts";
import type { Context } from "../context.ts";
import { table } from "../output/format.ts";
import { folderPrefix, parseBucket, parseRemote } from "../transfer/location.ts";

const WHOLE_BUCKET = "/";

function showPrefixes(context: Context, { bucket, public_prefixes, warnings }: BucketSettings): void {
  context.printWarnings(warnings);
  const places = public_prefixes.map((prefix) => `s3://${bucket}/${prefix === WHOLE_BUCKET ? "" : prefix}`);
  context.answer(
    { bucket, public_prefixes },
    ...(places.length > 0 ? places : [`Nothing in ${bucket} is under a public prefix.`]),
  );
}

async function changePrefixes(context: Context, location: string, open: boolean): Promise<void> {
  const remote = parseRemote(location);
  const prefix = folderPrefix(remote) || WHOLE_BUCKET;
  const client = await context.connect();
  const { public_prefixes: before } = await getBucketSettings(client, remote.bucket);
  if (!open && !before.includes(prefix)) {
    throw usageError(
      `${prefix} is not one of the bucket's public prefixes (${before.join(", ") || "it has none"}).`,
    );
  }
  const after = [...before.filter((other) => other !== prefix), ...(open ? [prefix] : [])];
  showPrefixes(context, await changeBucketSettings(client, remote.bucket, { public_prefixes: after }));
}

function openingLines(opening: Opening): string[] {
  const { id, where, why, conditional, blocked_by, next } = opening;
  const state = blocked_by ? `Blocked by ${blocked_by}: ` : "";
  return [
    "",
    `${state}${whoCan(opening)}${conditional ? ", under conditions" : ""}, by ${why} [${id}]`,
    ...where.map((place) => `  ${place}`),
    ...(next === null ? [] : ["  and more; --after KEY and --limit N give them"]),
  ];
}

function showAccess(context: Context, report: PublicAccess): void {
  const { bucket, exposure, openings, denials, objects_checked, block } = report;
  const switches = SWITCHES.flatMap(([field, name]) => (block?.[field] ? name : []));
  context.answer(
    report,
    `${bucket}: ${labelOf(exposure)}. Public access block: ${switches.join(", ") || "none"}.`,
    ...(objects_checked ? [] : ["Single objects were not checked, since you may not list the whole bucket."]),
    ...openings.flatMap(openingLines),
    ...(openings.length > 0 ? denials.map((denial) => `Narrowed by ${denial}, which is a Deny.`) : []),
  );
}

function labelOf(exposure: Exposure | null): string {
  return exposure ? EXPOSURE_LABELS[exposure] : "Private";
}

async function showAll(context: Context): Promise<void> {
  const { buckets } = await callApi<BucketList>(await context.connect(), "GET", "/buckets");
  context.answer(
    { buckets: buckets.map(({ name, exposure }) => ({ name, exposure })) },
    ...table(
      buckets.map(({ name, exposure, stats }) => [
        name,
        labelOf(exposure) + (stats ? "" : " (single objects were not checked)"),
      ]),
    ),
  );
}

async function close(context: Context, location: string, ids: string[]): Promise<void> {
  const [client, bucket] = [await context.connect(), parseBucket(location)];
  if (ids.length > 0) return showAccess(context, await removeOpenings(client, bucket, ids));
  const report = await blockPublicAccess(client, bucket, true);
  showAccess(context, report);
  if (report.openings.some(({ id }) => id === NO_AUTHENTICATION))
    context.fail(bucket, "No block holds while VARVE_AUTHENTICATION is none.");
  else if (report.exposure)
    context.fail(bucket, "The block spares statements for named networks. Close them by their ids.");
}

export function addPublic(admin: Command, context: Context): void {
  const command = admin.command("public").description("see and close what strangers can do; publish folders");
  command
    .command("show [bucket]")
    .description("say what strangers can do in a bucket and why, or which buckets are open")
    .option("--after <key>", "list only open objects that follow this key")
    .option("--limit <count>", "list up to this many open objects, not 20", wholeNumber(1, 1000))
    .action(async (bucket: string | undefined, page: { after?: string; limit?: number }) =>
      bucket === undefined
        ? showAll(context)
        : showAccess(context, await getPublicAccess(await context.connect(), parseBucket(bucket), page)),
    );
  command
    .command("close <bucket> [ids...]")
    .description("block all public access, or remove the grants with these ids for good")
    .action((bucket: string, ids: string[]) => close(context, bucket, ids));
  command
    .command("unblock <bucket>")
    .description("remove the block, so that stored grants hold again")
    .action(async (bucket: string) =>
      showAccess(context, await blockPublicAccess(await context.connect(), parseBucket(bucket), false)),
    );
  command
    .command("list <bucket>")
    .description("list a bucket's public folders")
    .action(async (bucket: string) =>
      showPrefixes(context, await getBucketSettings(await context.connect(), parseBucket(bucket))),
    );
  command
    .command("add <folder>")
    .description("open s3://bucket/prefix, or a whole bucket")
    .action((folder: string) => changePrefixes(context, folder, true));
  command
    .command("remove <folder>")
    .description("close it again")
    .action((folder: string) => changePrefixes(context, folder, false));
}
