import { Readable } from "node:stream";
import type { Command } from "commander";
import { exportConfiguration, importConfiguration } from "../../client/index.ts";
import { describeFieldChange } from "../../contract/field-changes.ts";
import type { Context } from "../context.ts";
import { counted } from "../output/format.ts";
import { saveFile } from "../transfer/save.ts";
import { readJsonFile } from "./input.ts";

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
    .action(async (file: string, flags: { dryRun?: boolean }) => {
      const configuration = await readJsonFile(context, file);
      const report = await importConfiguration(await context.connect(), configuration, flags);
      const mark = report.dry_run ? "(dryrun) " : "";
      context.answer(
        report,
        ...report.changes.flatMap(({ change, kind, name, fields = [] }) => [
          `${mark}${change}: ${kind.replace("_", " ")} ${name}`,
          ...fields.flatMap(describeFieldChange).map((line) => `  ${line}`),
        ]),
        `${mark}${counted(report.changes.length, "change")}, ${report.unchanged} unchanged.`,
      );
      context.caution(report.warnings);
    });
}
