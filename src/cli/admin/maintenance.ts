import type { Command } from "commander";
import {
  type EncryptionStatus,
  getUpkeepStatus,
  type IndexStatus,
  listDamage,
  purge,
  runMaintenance,
  type ScrubStatus,
  type SnapshotStatus,
  type StepReport,
  startScrub,
  startSnapshot,
} from "../../client/index.ts";
import { describeStepCounts } from "../../client/step-counts.ts";
import { describeUnknownSetting } from "../../shared/unknown-settings.ts";
import type { Context } from "../context.ts";
import { counted, formatBytes, table } from "../output/format.ts";
import { parseBucket } from "../transfer/location.ts";

function snapshotRow({ latest, running }: SnapshotStatus): string[] {
  const last = latest ? `${counted(latest.versions, "version")} as of ${latest.began_at}` : "none yet";
  return ["Snapshot:", running ? `${last}; another is being taken` : last];
}

function scrubRow({ running, last }: ScrubStatus): string[] {
  const pass = running ?? last;
  if (!pass) return ["Scrub:", "none yet"];
  const when = running ? `running since ${running.began_at}` : `finished ${last?.finished_at}`;
  return ["Scrub:", `${when}; ${formatBytes(pass.checked_bytes)} checked, ${pass.damaged_contents} damaged`];
}

function encryptionRows({ current_key_id, settled, keys }: EncryptionStatus): string[][] {
  // With no key at all there is nothing to re-encrypt, although `settled` is false until the first snapshot.
  const pending = settled || keys.length === 0 ? "" : "; not all data is in that state yet";
  return [
    ["Encryption:", (current_key_id ? "on" : "off") + pending],
    ...keys.map((key) => [
      `Key ${key.key_id}:`,
      `${key.role}, ${counted(key.blobs, "R2 object")}${key.may_drop ? "; no longer needed" : ""}`,
    ]),
  ];
}

/** The first release does not report its index. */
function indexRows(index: IndexStatus | undefined): string[][] {
  if (!index) return [];
  const share = Math.floor((100 * index.bytes) / index.limit_bytes);
  const size = ["Index:", `${formatBytes(index.bytes)}, ${share}% of what D1 holds`];
  return index.warning ? [size, ["Warning:", index.warning]] : [size];
}

function haltedRows(halted: string | null): string[][] {
  return halted ? [["Halted:", `${halted} See "varve admin recover".`]] : [];
}

function stepRow(step: StepReport): string[] {
  const { name, outcome, message } = step;
  return [`${name}:`, [outcome, ...describeStepCounts(step), ...(message ? [message] : [])].join(", ")];
}

export function addMaintenance(admin: Command, context: Context): void {
  admin
    .command("status")
    .description("show background work, the index's size, encryption and damage")
    .action(async () => {
      const status = await getUpkeepStatus(await context.connect());
      const damaged = ["Damaged:", String(status.damaged_contents)];
      context.answer(
        status,
        ...table([
          ...haltedRows(status.halted),
          ["Maintenance:", status.last_round_at ?? "never run"],
          snapshotRow(status.snapshot),
          scrubRow(status.scrub),
          damaged,
          ...indexRows(status.index),
          ...encryptionRows(status.encryption),
          ...(status.unknown_settings ?? []).map((one) => ["Warning:", describeUnknownSetting(one)]),
        ]),
      );
    });

  admin
    .command("maintenance")
    .description("run one round of the scheduled work now")
    .action(async () => {
      const report = await runMaintenance(await context.connect());
      context.failed = report.steps.some(({ outcome }) => outcome === "failed");
      context.answer(report, ...table([...haltedRows(report.halted), ...report.steps.map(stepRow)]));
    });

  admin
    .command("snapshot")
    .description("start saving a copy of the index (the D1 database) to R2")
    .action(async () => {
      const status = await startSnapshot(await context.connect());
      context.answer(status, ...table([snapshotRow(status)]));
    });

  admin
    .command("scrub")
    .description("start reading back and checking everything that is stored")
    .action(async () => {
      const status = await startScrub(await context.connect());
      context.answer(status, ...table([scrubRow(status)]));
    });

  admin
    .command("damage")
    .description("list the objects that checks found damaged; exits with 1 if any")
    .action(async () => {
      const damaged = await listDamage(await context.connect());
      context.failed = damaged.length > 0;
      const lines = damaged.flatMap(({ bucket, damage, sha256, affected, affected_truncated }) => [
        `${damage}${sha256 ? ` To repair it, upload the file with SHA-256 ${sha256} to ${bucket} again.` : ""}`,
        ...affected.map(
          ({ key, through }) =>
            `  s3://${bucket}/${key}${through === "reference" ? " (through its reference)" : ""}`,
        ),
        ...(affected_truncated ? ["  and more"] : []),
      ]);
      context.answer({ damaged }, ...(lines.length > 0 ? lines : ["No damage is known."]));
    });

  admin
    .command("purge <bucket>")
    .description("remove deleted bytes that deltas still depend on")
    .action(async (location: string) => {
      const status = await purge(await context.connect(), { bucket: parseBucket(location) });
      const left = status.retained.length;
      context.answer(
        status,
        left === 0
          ? "No deleted object is kept for deltas."
          : `Purging ${counted(left, "deleted object")} in the background.`,
      );
    });
}
