import { type Command, Option } from "commander";
import * as v from "valibot";
import {
  changeTarget,
  createTarget,
  deleteTarget,
  getTarget,
  listTargets,
  type TargetInfo,
  testTarget,
} from "../../client/index.ts";
import { ALERTS } from "../../contract/alerts.ts";
import {
  NewTarget,
  TARGET_CHANGES,
  TARGET_KINDS,
  type TargetKind,
  WEBHOOK_FORMATS,
} from "../../contract/targets.ts";
import { VarveError } from "../../shared/errors.ts";
import { usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import { table } from "../output/format.ts";
import { readInputFile } from "./input.ts";

interface TargetFlags {
  url?: string;
  secretFile?: string;
  buckets?: string[];
  alerts?: string[];
  format?: string;
  bucket?: string;
  targetRegion?: string;
  targetKeyId?: string;
}

/** The API's fields whose option has another name. */
const OPTIONS: Record<string, string> = {
  region: "--target-region",
  access_key_id: "--target-key-id",
  secret: "--secret-file",
  secret_access_key: "--secret-file",
};

function commaList(text: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(",").flatMap((word) => word.trim().toLowerCase() || [])];
}

/** `--region` and `--access-key-id` are taken: they are for reaching Varve itself. */
function withTargetOptions(command: Command): Command {
  return command
    .option("--url <url>", "https, or http on loopback; that of an S3 server cannot be changed")
    .option("--secret-file <file>", "holds the whsec_ secret or the secret access key; - is standard input")
    .option(
      "--buckets <globs>",
      "buckets that may be pointed at it without an admin, such as 'team-*'",
      commaList,
    )
    .option("--alerts <types>", `webhook: all, or some of ${ALERTS.join(",")}`, commaList)
    .option("--target-region <region>", "s3: the other server's region (at first us-east-1)")
    .option("--target-key-id <id>", "s3: a key of the other server");
}

/** The API's fields for the options that were given. */
async function fieldsFrom(context: Context, kind: TargetKind, flags: TargetFlags): Promise<object> {
  const { secretFile, targetRegion, targetKeyId, alerts, ...same } = flags;
  const fields = {
    ...same,
    region: targetRegion,
    access_key_id: targetKeyId,
    alerts: alerts?.includes("all") ? ALERTS : alerts,
    [kind === "s3" ? "secret_access_key" : "secret"]:
      secretFile && (await readInputFile(context, secretFile)),
  };
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
}

/** Like `describeIssue`, but names the option that the user typed instead of the API's field. */
function describeOptionIssue(issue: v.BaseIssue<unknown>): string {
  const field = String(issue.path?.[0]?.key ?? "name");
  const option = field === "name" ? field : (OPTIONS[field] ?? `--${field}`);
  if (issue.expected === "never") return `${option} is not a known option of this kind.`;
  return issue.received === "undefined" ? `${option} is required.` : `${option}: ${issue.message}.`;
}

function parseFields<Schema extends v.GenericSchema>(schema: Schema, fields: object): v.InferOutput<Schema> {
  const result = v.safeParse(schema, fields, { abortEarly: true });
  if (result.success) return result.output;
  throw usageError(describeOptionIssue(result.issues[0]));
}

function stateOf({ failing_since, last_success_at }: TargetInfo): string {
  if (failing_since) return `failing since ${failing_since}`;
  return last_success_at ? "ok" : "nothing sent yet";
}

function targetLines(target: TargetInfo): string[] {
  const { backlog, unread_pieces, last_error } = target;
  const ofKind =
    target.kind === "s3"
      ? [
          ["Bucket:", `${target.bucket} in ${target.region}`],
          ["Access key:", target.access_key_id],
        ]
      : [
          ["Format:", target.format],
          ["Alerts:", target.alerts.join(", ")],
        ];
  const rows = [
    ["Target:", `${target.name} (${stateOf(target)})`],
    ["ARN:", target.arn],
    ["URL:", target.url],
    ...ofKind,
    ["Open to:", target.buckets.join(", ") || "admins only"],
    ["Used by:", target.used_by.join(", ")],
    [
      "Backlog:",
      unread_pieces > 0 ? `${backlog} or more; later changes are not counted yet` : String(backlog),
    ],
    ["Given up:", target.dropped > 0 ? String(target.dropped) : ""],
    ["Last success:", target.last_success_at ?? "never"],
    ["Last error:", last_error ? `${target.last_error_at}  ${last_error}` : ""],
    ["Next attempt:", target.next_attempt_at ?? ""],
  ];
  return table(rows.filter(([, value]) => value));
}

export function addTargets(admin: Command, context: Context): void {
  const targets = admin
    .command("targets")
    .alias("target")
    .description("webhooks, and S3 servers to replicate to");
  const show = (target: TargetInfo, ...more: string[]): void =>
    context.answer(target, ...targetLines(target), ...more);

  targets
    .command("list")
    .description("list the targets and their state")
    .action(async () => {
      const all = await listTargets(await context.connect());
      const rows = all.map((one) => [
        one.name,
        one.kind,
        String(one.backlog),
        one.last_success_at ?? "never",
        stateOf(one),
      ]);
      context.answer(
        { targets: all },
        ...table([["NAME", "KIND", "BACKLOG", "LAST SUCCESS", "STATE"], ...rows]),
      );
    });

  targets
    .command("show <name>")
    .description("show a target's settings, backlog, last success and last error")
    .action(async (name: string) => show(await getTarget(await context.connect(), name)));

  withTargetOptions(targets.command("create <name>"))
    .description("create a target; a webhook that is given no secret gets one, which is printed once")
    .addOption(new Option("--kind <kind>", "what it is").choices(TARGET_KINDS).default("webhook"))
    .addOption(new Option("--format <format>", "webhook: slack is for alerts only").choices(WEBHOOK_FORMATS))
    .option("--bucket <bucket>", "s3: the bucket on the other server")
    .action(async (name: string, flags: TargetFlags & { kind: TargetKind }) => {
      const wanted = parseFields(NewTarget, { name, ...(await fieldsFrom(context, flags.kind, flags)) });
      const target = await createTarget(await context.connect(), wanted);
      show(
        target,
        ...(target.secret ? ["", `Signing secret, which is not shown again: ${target.secret}`] : []),
      );
    });

  withTargetOptions(targets.command("update <name>"))
    .description("change a target, and try its backlog at once; '' empties a list")
    .action(async (name: string, flags: TargetFlags) => {
      const client = await context.connect();
      const { kind } = await getTarget(client, name);
      show(
        await changeTarget(
          client,
          name,
          parseFields(TARGET_CHANGES[kind], await fieldsFrom(context, kind, flags)),
        ),
      );
    });

  targets
    .command("test <name>")
    .description("call a target now; exits with 1 if that fails")
    .action(async (name: string) => {
      const result = await testTarget(await context.connect(), name);
      if (!result.ok)
        throw new VarveError("ServiceUnavailable", `The target ${name} failed its test: ${result.error}`);
      context.answer(result, `The target ${name} works.`);
    });

  targets
    .command("delete <name>")
    .description("delete a target that no bucket names, with its backlog")
    .action(async (name: string) => {
      await deleteTarget(await context.connect(), name);
      context.answer({ deleted: name }, `Deleted the target ${name}.`);
    });
}
