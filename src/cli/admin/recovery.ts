import { type Command, Option } from "commander";
import { discardUnexplained, getRecovery, type RecoveryStatus, recover } from "../../client/index.ts";
import type { Context } from "../context.ts";
import { counted, table } from "../output/format.ts";

interface RecoverFlags {
  force?: boolean;
  salvage?: boolean;
  status?: boolean;
  discard?: boolean;
  yes?: boolean;
}

function recoveryLines(status: RecoveryStatus): string[] {
  if (status.phase === null)
    return [status.halted ?? "The index shows no sign of loss, and has never been recovered."];
  const { snapshot, snapshot_versions, totals, unexplained_blobs } = status;
  return [
    ...status.findings.map(
      ({ kind, bucket, key, detail }) =>
        `${kind}: ${bucket === null ? "" : `s3://${bucket}/${key ?? ""}: `}${detail}`,
    ),
    ...table([
      [
        "Recovery:",
        status.phase === "done" ? "done" : `at the step "${status.phase}"; run this again to carry on`,
      ],
      [
        "Snapshot:",
        snapshot ? `${counted(snapshot_versions, "version")} as of ${snapshot.began_at}` : "none",
      ],
      [
        "Findings:",
        Object.entries(totals)
          .map(([kind, count]) => `${count} ${kind}`)
          .join(", "),
      ],
      ...(unexplained_blobs > 0
        ? [["Kept in R2:", `${counted(unexplained_blobs, "unexplained R2 object")}; --discard deletes them`]]
        : []),
    ]),
  ];
}

async function run(context: Context, flags: RecoverFlags): Promise<RecoveryStatus> {
  const client = await context.connect();
  if (flags.status) return getRecovery(client);
  if (flags.discard) {
    const { unexplained_blobs } = await getRecovery(client);
    if (!flags.yes)
      await context.confirm(`Delete ${counted(unexplained_blobs, "unexplained R2 object")} for good?`);
    await discardUnexplained(client, unexplained_blobs);
    return getRecovery(client);
  }
  let reported: RecoveryStatus["phase"] = null;
  const onStep = ({ phase }: RecoveryStatus): void => {
    if (phase !== reported && phase !== "done") context.say(`step: ${phase}`);
    reported = phase;
  };
  const before = flags.salvage ? await getRecovery(client) : null;
  const status = await recover(client, { force: flags.force, salvage: flags.salvage, onStep });
  if (before && status.began_at === before.began_at)
    context.warn("--salvage had no effect, because no new recovery began. To begin one, add --force.");
  context.failed = status.totals.lost + status.totals["not-restored"] > 0;
  return status;
}

export function addRecovery(admin: Command, context: Context): void {
  admin
    .command("recover")
    .description(
      "rebuild a lost or rolled-back index (the D1 database) from R2; exits with 1 if anything is lost",
    )
    .option("--force", "recover although the index shows no sign of loss")
    .option("--salvage", "also restore data in R2 that no record explains, as KEY.recovered-ID")
    .addOption(
      new Option("--status", "only show the latest recovery").conflicts(["force", "salvage", "discard"]),
    )
    .addOption(
      new Option("--discard", "delete the data in R2 that the recovery could not explain").conflicts([
        "force",
        "salvage",
      ]),
    )
    .option("-y, --yes", "do not ask first")
    .action(async (flags: RecoverFlags) => {
      const status = await run(context, flags);
      context.answer(status, ...recoveryLines(status));
    });
}
