import { Readable } from "node:stream";
import type { Command } from "commander";
import {
  type Client,
  exportConfiguration,
  type ImportReport,
  importConfiguration,
  previewImport,
} from "../../client/index.ts";
import { isHarmless } from "../../contract/expiry.ts";
import { describeFieldChange } from "../../contract/field-changes.ts";
import { messageOf } from "../../shared/errors.ts";
import type { Context } from "../context.ts";
import { counted } from "../output/format.ts";
import { saveFile } from "../transfer/save.ts";
import { previewLines } from "./expiry.ts";
import { readJsonFile } from "./input.ts";

/**
 * Prints what the imported rules would delete, and returns whether they may delete anything. If the preview
 * fails, as on an older server, the import goes on and is assumed to delete.
 */
async function showExpiry(context: Context, client: Client, dryRun: ImportReport): Promise<boolean> {
  try {
    const harmful = (await previewImport(client, dryRun)).filter((preview) => !isHarmless(preview));
    for (const preview of harmful)
      context.warn(`In ${preview.bucket}:`, ...previewLines(preview).map((line) => `  ${line}`));
    return harmful.length > 0;
  } catch (error) {
    context.terminal.signal.throwIfAborted();
    context.printWarnings([`What the imported rules would delete cannot be shown. ${messageOf(error)}`]);
    return true;
  }
}

export function addConfiguration(admin: Command, context: Context): void {
  admin
    .command("export [file]")
    .description("write users, groups, roles, sign-in and bucket settings as JSON, without secrets")
    .action(async (file = "-") => {
      const configuration = await exportConfiguration(await context.connect());
      if (file === "-") return context.printJson(configuration);
      const bytes = Buffer.from(`${JSON.stringify(configuration, null, 2)}\n`);
      await saveFile({ kind: "local", path: file }, Readable.from(bytes), new Date());
      context.answer({ file }, `Wrote ${file}.`);
    });

  admin
    .command("import <file>")
    .description("apply an export; - reads standard input")
    .option("--dry-run", "show what would change, and change nothing")
    .option("-y, --yes", "do not ask, even at a terminal, if its rules would delete objects")
    .action(async (file: string, flags: { dryRun?: boolean; yes?: boolean }) => {
      const configuration = await readJsonFile(context, file);
      const client = await context.connect();
      const dryRun = await importConfiguration(client, configuration, { dryRun: true });
      const deletes = await showExpiry(context, client, dryRun);
      const { stdin, stderr } = context.terminal;
      const canAsk = stdin.isTTY && stderr.isTTY && file !== "-";
      if (deletes && canAsk && !flags.dryRun && !flags.yes) await context.confirm("Import?");
      const report = flags.dryRun ? dryRun : await importConfiguration(client, configuration);
      const mark = report.dry_run ? "(dryrun) " : "";
      context.answer(
        report,
        ...report.changes.flatMap(({ change, kind, name, fields = [] }) => [
          `${mark}${change}: ${kind.replace("_", " ")} ${name}`,
          ...fields.flatMap(describeFieldChange).map((line) => `  ${line}`),
        ]),
        `${mark}${counted(report.changes.length, "change")}, ${report.unchanged} unchanged.`,
      );
      context.printWarnings(report.warnings);
    });
}
