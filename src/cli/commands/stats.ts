import { type Command, Option } from "commander";
import { getStats } from "../../client/index.ts";
import type { Stats } from "../../contract/storage.ts";
import type { Context } from "../context.ts";
import { formatBytes, formatShare, table } from "../output/format.ts";
import { parseRemote } from "../transfer/location.ts";

/** DeltaGlider's flags for choosing between quick and exact stats. Its users' scripts may still pass them. */
const IGNORED_FLAGS = ["--sampled", "--detailed", "--refresh", "--no-cache"];

export function statsRows(stats: Stats): string[][] {
  const { object_count, delta_objects, direct_objects, total_size, space_saved } = stats;
  return [
    ["Objects:", `${object_count} (${delta_objects} as deltas, ${direct_objects} whole)`],
    ["Original size:", formatBytes(total_size)],
    ["Stored size:", formatBytes(stats.compressed_size)],
    [
      "Space saved:",
      space_saved > 0 ? `${formatBytes(space_saved)} (${formatShare(space_saved, total_size)})` : "none",
    ],
    ...(stats.pending_objects > 0 ? [["Waiting to be packed:", String(stats.pending_objects)]] : []),
    ...(stats.damaged_contents > 0
      ? [["Damaged:", `${stats.damaged_contents}; see "varve admin damage"`]]
      : []),
  ];
}

export function addStats(program: Command, context: Context): void {
  const command = program
    .command("stats")
    .description("show how much is stored and how much is saved")
    .argument("[bucket]", "a bucket's name or s3://bucket; all buckets if left out")
    .addHelpText(
      "after",
      `\nStats are always exact, so ${IGNORED_FLAGS.join(", ")} are accepted and change nothing.`,
    )
    .action(async (location: string | undefined) => {
      const remote = location === undefined ? undefined : parseRemote(location);
      if (remote?.key) context.warn("Stats cover the whole bucket, not only the prefix.");
      const stats = await getStats(await context.connect(), remote?.bucket);
      context.answer(stats, ...table([["Bucket:", stats.bucket ?? "all"], ...statsRows(stats)]));
    });
  for (const flag of IGNORED_FLAGS) command.addOption(new Option(flag).hideHelp());
}
