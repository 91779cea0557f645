// Stores the user's files in a throw-away local server, so that the figures are the Worker's own.

import type { Command } from "commander";
import {
  type Client,
  createBucket,
  createClient,
  getStats,
  type Progress,
  upload,
  waitUntilPacked,
} from "../../client/index.ts";
import type { Stats } from "../../contract/storage.ts";
import { startVarve } from "../../local/testing.ts";
import { ratio, usageError } from "../arguments.ts";
import { nodeTransport } from "../connection/transport.ts";
import type { Context } from "../context.ts";
import { takeInventory } from "../migrate/inventory.ts";
import { SourceReader } from "../migrate/source.ts";
import { formatBytes, formatSaving, sumOf, table } from "../output/format.ts";
import { uploadFile } from "../transfer/copy.ts";
import { addFilterOptions, type TreeFilter } from "../transfer/filter.ts";
import { type Entry, inReleaseOrder, listLocal } from "../transfer/listing.ts";
import { nameOf, type Place, parsePlace, type Remote } from "../transfer/location.ts";
import { maxRatioOf } from "../transfer/options.ts";
import { ownShare } from "../transfer/step-log.ts";
import { statsRows } from "./stats.ts";

interface AnalyzeFlags {
  maxRatio?: number;
  files?: boolean;
}

interface FileResult {
  name: string;
  size: number;
  stored_size: number;
  form: string;
  explanation: string;
}

interface Analysis {
  stats: Stats;
  files: FileResult[];
}

type UploadOne<Item> = (
  item: Item,
  client: Client,
  to: Remote,
  onProgress: (progress: Progress) => void,
) => Promise<unknown>;

const BUCKET = "analysis";
const R2_DOLLARS_PER_GB_MONTH = 0.015;
const WORKERS_PAID_DOLLARS = 5;

async function packInLocalServer<Item extends Entry>(
  context: Context,
  items: Item[],
  flags: AnalyzeFlags,
  uploadOne: UploadOne<Item>,
): Promise<Analysis> {
  if (items.length === 0) throw usageError("There are no files to analyze.");
  const { environment, signal } = context.terminal;
  const maxRatio = maxRatioOf(flags.maxRatio, environment)?.toString() ?? environment.VARVE_MAX_RATIO ?? "";
  const server = await startVarve({
    settings: { VARVE_MAX_RATIO: maxRatio, VARVE_MIN_DELTA_BYTES: environment.VARVE_MIN_DELTA_BYTES ?? "" },
  });
  try {
    const client = createClient({ ...server, transport: nodeTransport, signal });
    await createBucket(client, BUCKET);
    const stored: string[] = [];
    context.progress.start(
      items.length,
      sumOf(items, ({ size }) => size),
    );
    for (const item of items) {
      const meter = context.progress.meter(item.size);
      const to: Remote = { kind: "s3", bucket: BUCKET, key: item.name };
      try {
        await uploadOne(item, client, to, ({ bytes }) => meter.reach(bytes));
        await waitUntilPacked(client, to);
        stored.push(item.name);
      } catch (error) {
        context.fail(`left out ${nameOf(item.place)}`, error);
      }
      meter.end();
    }
    const files: FileResult[] = [];
    for (const name of flags.files ? stored : []) {
      const { size, storage } = await waitUntilPacked(client, { bucket: BUCKET, key: name });
      files.push({
        name,
        size,
        stored_size: ownShare(storage),
        form: storage.form,
        explanation: storage.explanation,
      });
    }
    return { stats: await getStats(client, BUCKET), files };
  } finally {
    await server.stop();
  }
}

/** `before` is set for a DeltaGlider source: the bytes that its deltas and references take up now. */
async function analyze(
  context: Context,
  place: Place,
  flags: AnalyzeFlags,
  filter: TreeFilter,
): Promise<Analysis & { before?: number }> {
  if (place.kind === "local") {
    const files = (await listLocal(context, place, filter, "source")).entries.sort(inReleaseOrder);
    return packInLocalServer(context, files, flags, (file, client, to, onProgress) =>
      uploadFile(client, file.place.path, to, { onProgress }),
    );
  }
  const source = await context.connect();
  const { objects, isDeltaGlider, storedBytes } = await takeInventory(source, place, filter);
  const analysis = await SourceReader.use(source, context.terminal, objects, (reader) =>
    packInLocalServer(context, objects, flags, (object, client, to, onProgress) =>
      reader.read(object, ({ chunks }) => upload(client, to, chunks, { onProgress })),
    ),
  );
  return { ...analysis, before: isDeltaGlider ? storedBytes : undefined };
}

function monthlyCost(bytes: number): number {
  return (bytes / 1e9) * R2_DOLLARS_PER_GB_MONTH;
}

function dollars(amount: number): string {
  return `$${amount.toLocaleString("en-US", amount >= 0.1 || amount === 0 ? { minimumFractionDigits: 2, maximumFractionDigits: 2 } : { maximumSignificantDigits: 2 })}`;
}

function report(context: Context, { stats, files }: Analysis, deltaGliderBytes: number | undefined): void {
  const before = monthlyCost(deltaGliderBytes ?? stats.total_size);
  const after = monthlyCost(stats.compressed_size);
  const { bucket, pending_objects, damaged_contents, ...figures } = stats;
  context.answer(
    {
      ...figures,
      deltaglider_size: deltaGliderBytes,
      monthly_cost: { before, after, workers_plan: WORKERS_PAID_DOLLARS },
      files: files.length > 0 ? files : undefined,
    },
    ...table(files.map((file) => [file.name, formatSaving(file.size, file.stored_size), file.explanation])),
    ...(files.length > 0 ? [""] : []),
    ...table([
      ...statsRows(stats),
      ...(deltaGliderBytes === undefined ? [] : [["In DeltaGlider now:", formatBytes(deltaGliderBytes)]]),
      ["Monthly storage cost:", `${dollars(before)} before, ${dollars(after)} after`],
    ]),
    "",
    `Storage is priced at R2's $${R2_DOLLARS_PER_GB_MONTH} a GB, without its free 10 GB and without requests.`,
    `Varve also needs Workers Paid, at $${WORKERS_PAID_DOLLARS} a month, which ${formatBytes((WORKERS_PAID_DOLLARS / R2_DOLLARS_PER_GB_MONTH) * 1e9)} saved would pay for.`,
  );
}

export function addAnalyze(program: Command, context: Context): void {
  const command = program
    .command("analyze")
    .description("measure what Varve would save on your files, with no deployment")
    .argument("<source>", "a folder, or s3://bucket/prefix on any S3 server")
    .option("--max-ratio <ratio>", "keep a delta only up to this share of the original", ratio)
    .option("--files", "show each file's result too");
  const patterns = addFilterOptions(command);
  command.action(async (source: string, flags: AnalyzeFlags) => {
    const place = parsePlace(source);
    const analysis = await analyze(context, place, flags, patterns.below(place));
    report(context, analysis, analysis.before);
  });
}
