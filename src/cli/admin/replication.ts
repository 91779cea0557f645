import type { Command } from "commander";
import {
  compareReplica,
  getReplicationProgress,
  getReplicationRules,
  type ReplicaDifference,
  type ReplicationProgress,
  type ReplicationRule,
  retryReplication,
  setReplicationRules,
} from "../../client/index.ts";
import { prefixWarnings } from "../../contract/setting-warnings.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Context } from "../context.ts";
import { counted, table } from "../output/format.ts";
import { parseBucket, parseRemote } from "../transfer/location.ts";

interface RuleFlags {
  prefix?: string;
  existing?: boolean;
  deletions?: boolean;
  storageClass?: string;
}

function ruleLines(rules: ReplicationRule[]): string[] {
  const yesNo = (is: boolean | undefined): string => (is ? "yes" : "no");
  const filterOf = ({ prefix, tags = {} }: ReplicationRule): string =>
    [prefix, ...Object.entries(tags).map((tag) => tag.join("="))].join(" ").trim() || "everything";
  return table([
    ["TARGET", "FILTER", "ENABLED", "EXISTING", "DELETIONS"],
    ...rules.map((rule) => [
      rule.target,
      filterOf(rule),
      ...[rule.enabled, rule.existing, rule.deletions].map(yesNo),
    ]),
  ]);
}

function progressLines({ target, searching, waiting, failed, failures }: ReplicationProgress): string[] {
  return [
    `${target}: ${counted(waiting, "key")} waiting, ${failed} failed${searching ? ", still searching the bucket" : ""}.`,
    ...failures.map(({ key, error }) => `  ${key}: ${error}`),
  ];
}

async function show(context: Context, location: string): Promise<void> {
  const [bucket, client] = [parseBucket(location), await context.connect()];
  const rules = await getReplicationRules(client, bucket);
  const progress = await getReplicationProgress(client, bucket);
  const lines = [...ruleLines(rules), ...progress.targets.flatMap(progressLines)];
  context.answer({ ...progress, rules }, ...(rules.length > 0 ? lines : [`${bucket} is not replicated.`]));
}

async function add(context: Context, location: string, name: string, flags: RuleFlags): Promise<void> {
  const [bucket, client] = [parseBucket(location), await context.connect()];
  const { prefix = "", existing, deletions, storageClass } = flags;
  const target = name.trim().toLowerCase();
  const others = (await getReplicationRules(client, bucket)).filter(
    (rule) => rule.target !== target || rule.prefix !== prefix || Object.keys(rule.tags ?? {}).length > 0,
  );
  const priority = Math.max(0, ...others.map((rule) => rule.priority ?? 0)) + 1;
  await setReplicationRules(client, bucket, [
    ...others,
    { target, prefix, priority, existing, deletions, storageClass },
  ]);
  context.printWarnings(prefixWarnings("replication", [prefix]));
  if (!existing) context.say("Objects that are there already stay behind, unless you pass --existing.");
  await show(context, bucket);
}

async function remove(
  context: Context,
  location: string,
  name: string,
  { prefix }: RuleFlags,
): Promise<void> {
  const [bucket, client] = [parseBucket(location), await context.connect()];
  const rules = await getReplicationRules(client, bucket);
  const kept = rules.filter(
    (rule) => rule.target !== name.trim().toLowerCase() || rule.prefix !== (prefix ?? rule.prefix),
  );
  if (kept.length === rules.length)
    throw new VarveError("NoSuchEntity", `${bucket} has no such rule for ${name}.`);
  await setReplicationRules(client, bucket, kept);
  await show(context, bucket);
}

async function compare(
  context: Context,
  location: string,
  flags: { target?: string; bytes?: boolean },
): Promise<void> {
  const { bucket, key: prefix } = parseRemote(location);
  const client = await context.connect();
  const targets = flags.target
    ? [flags.target]
    : (await getReplicationProgress(client, bucket)).targets.map(({ target }) => target);
  if (targets.length === 0)
    throw new VarveError("InvalidRequest", `${bucket} has no enabled replication rule.`);
  const results: object[] = [];
  for (const target of targets) {
    const result = { target, same: 0, kept: 0, different: 0 };
    const differences: ReplicaDifference[] = [];
    for await (const page of compareReplica(client, bucket, { target, prefix, bytes: flags.bytes })) {
      result.same += page.same;
      result.kept += page.kept;
      result.different += page.differences.length;
      if (context.options.json) differences.push(...page.differences);
      context.say(...page.differences.map(({ kind, key, detail }) => `${kind}: ${key}: ${detail}`));
    }
    const kept =
      result.kept > 0 ? ` It keeps ${counted(result.kept, "key")} that ${bucket} does not have.` : "";
    context.say(
      `${target}: ${counted(result.same, "object")} the same, ${counted(result.different, "difference")}.${kept}`,
    );
    context.failed ||= result.different > 0;
    results.push({ ...result, differences });
  }
  context.answer({ bucket, targets: results });
}

export function addReplication(admin: Command, context: Context): void {
  const replication = admin
    .command("replication")
    .description("keep a copy of a bucket on another S3 server");
  replication
    .command("show <bucket>")
    .description("show the rules, what waits, and what has failed")
    .action((location: string) => show(context, location));
  replication
    .command("add <bucket> <target>")
    .description("add a rule, or replace the one for this target and prefix")
    .option("--prefix <prefix>", "only keys that start with this")
    .option("--existing", "send the objects that are there already too")
    .option("--deletions", "delete there what a client deletes here")
    .option("--storage-class <class>", "the storage class of the copies")
    .action((location: string, target: string, flags: RuleFlags) => add(context, location, target, flags));
  replication
    .command("remove <bucket> <target>")
    .description("remove the rules for a target, and leave its copy as it is")
    .option("--prefix <prefix>", "only the rule with this prefix")
    .action((location: string, target: string, flags: RuleFlags) => remove(context, location, target, flags));
  replication
    .command("retry <bucket>")
    .description("try the keys that have failed again")
    .action(async (location: string) => {
      await retryReplication(await context.connect(), parseBucket(location));
      await show(context, location);
    });
  replication
    .command("compare <location>")
    .description("compare s3://bucket or s3://bucket/prefix with its copies, and exit with 1 if they differ")
    .option("--target <name>", "only this target")
    .option("--bytes", "read both sides, and compare bytes, metadata and tags instead of sizes and ETags")
    .action((location: string, flags: { target?: string; bytes?: boolean }) =>
      compare(context, location, flags),
    );
}
