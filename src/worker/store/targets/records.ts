// The table `targets`, and the buckets whose rules name a target. The trigger `target_created` adds a target's row in
// `feeds`. `target_deleted` and `replication_ended` delete that row and all work that waits for the target.

import type { TargetKind, TargetSettings } from "../../../contract/targets.ts";
import { VarveError } from "../../../shared/errors.ts";
import { MiB } from "../../core/bytes.ts";
import {
  type Guard,
  guard,
  json,
  mapQuery,
  type Query,
  rows,
  type Sql,
  type Step,
  sql,
} from "../../core/database.ts";
import { newId } from "../../core/ids.ts";
import { POSITION } from "../journal/position.ts";
import { retryNow } from "./feeds.ts";

/** One batch of queue messages wakes them all. */
const MAX_TARGETS = 100;
/** A target's cursor holds the rules that name it, and has to fit a row. */
const MAX_RULE_BYTES = MiB;

/** Where a bucket's configuration keeps the rules for each kind. Each rule has the target's name as `target`. */
const SECTIONS: Record<TargetKind, string> = { webhook: "$.notifications", s3: "$.replication" };

export interface Target<Settings extends TargetSettings = TargetSettings> {
  id: string;
  /** In lower case. */
  name: string;
  settings: Settings;
  /** Empty if the target was imported from a configuration without its secret. */
  sealedSecret: string;
  createdAt: number;
}

export function blankTarget(name: string): Omit<Target, "settings"> {
  return { id: newId(), name, sealedSecret: "", createdAt: Date.now() };
}

export function isSlack(settings: TargetSettings): boolean {
  return settings.kind === "webhook" && settings.format === "slack";
}

export function noSuchTarget(name: string): VarveError {
  return new VarveError("NoSuchEntity", `There is no target named ${name}.`);
}

/** `rest` follows `FROM targets`. */
export function targetsQuery(rest: Sql = sql`ORDER BY name`): Query<Target[]> {
  const found = rows<Omit<Target, "settings"> & { settings: string }>(
    sql`SELECT id, name, settings, sealed_secret AS sealedSecret, created_at AS createdAt FROM targets ${rest}`,
  );
  return mapQuery(found, (list) => list.map((row) => ({ ...row, settings: JSON.parse(row.settings) })));
}

export function targetQuery(name: string): Query<Target | null> {
  return mapQuery(targetsQuery(sql`WHERE name = ${name.toLowerCase()}`), ([target]) => target ?? null);
}

/** A condition on a row of `buckets`. */
export function namesTarget({ name, settings }: Target): Sql {
  const section = SECTIONS[settings.kind];
  return sql`config -> ${section} IS NOT NULL
    AND EXISTS (SELECT 1 FROM json_tree(config, ${section}) WHERE key = 'target' AND atom = ${name})`;
}

/** Each target's name with a bucket that names it, by bucket. */
export const TARGET_USES: Query<{ target: string; bucket: string }[]> = rows(sql`
  SELECT DISTINCT node.atom AS target, buckets.name AS bucket
  FROM buckets, json_each(${json(Object.values(SECTIONS))}) AS section, json_tree(config, section.value) AS node
  WHERE node.key = 'target' ORDER BY buckets.name`);

/** Checks that the target has been neither changed nor replaced by another of the same name since it was read. */
export function targetIsAsRead({ id, name, settings, sealedSecret }: Target): Guard {
  return guard(
    sql`EXISTS (SELECT 1 FROM targets WHERE id = ${id} AND settings = ${json(settings)} AND sealed_secret = ${sealedSecret})`,
    () => new VarveError("OperationAborted", `The target ${name} was changed meanwhile. Please try again.`),
  );
}

/**
 * Checks that the target's rules stay within `MAX_RULE_BYTES` if this bucket's are replaced by `added` bytes of
 * rules.
 */
export function hasRoomForRules(target: Target, bucketName: string, added: number): Guard {
  const bytes = sql`total(octet_length(config -> ${SECTIONS[target.settings.kind]}) + octet_length(name))`;
  return guard(
    sql`(SELECT ${bytes} FROM buckets WHERE name <> ${bucketName} AND ${namesTarget(target)}) + ${added} <= ${MAX_RULE_BYTES}`,
    () =>
      new VarveError(
        "InvalidArgument",
        `The rules that name ${target.name} may take 1 MiB over all buckets.`,
      ),
  );
}

/** Its feed starts at the end of the journal. */
export function createTargetSteps({ id, name, settings, sealedSecret, createdAt }: Target): Step[] {
  const start = sql`json_object('piece', ${POSITION.text} ->> 'piece', 'taken', 0, 'buckets', json_array())`;
  return [
    guard(
      sql`NOT EXISTS (SELECT 1 FROM targets WHERE name = ${name})`,
      () => new VarveError("EntityAlreadyExists", `There is already a target named ${name}.`),
    ),
    guard(
      sql`(SELECT count(*) FROM targets) < ${MAX_TARGETS}`,
      () => new VarveError("InvalidRequest", `A deployment holds at most ${MAX_TARGETS} targets.`),
    ),
    sql`INSERT INTO targets (id, name, settings, sealed_secret, created_at, checkpoint)
        VALUES (${id}, ${name}, ${json(settings)}, ${sealedSecret}, ${createdAt}, ${start})`,
  ];
}

export function changeTargetSteps(before: Target, { settings, sealedSecret }: Target): Step[] {
  if (settings.kind === "s3" && settings.url !== before.settings.url) {
    const message = `url: Copies are recorded as being at ${before.settings.url}. Make a new target for another.`;
    throw new VarveError("InvalidArgument", message);
  }
  return [
    targetIsAsRead(before),
    sql`UPDATE targets SET settings = ${json(settings)}, sealed_secret = ${sealedSecret} WHERE id = ${before.id}`,
    retryNow(before.id),
  ];
}

/** Refused while a bucket's rules name the target. `users` are those buckets' names, for the error message. */
export function deleteTargetSteps(target: Target, users: readonly string[]): Step[] {
  const some = users.slice(0, 10).join(", ") || "a bucket";
  const message = `The rules of ${some} name the target ${target.name}. Remove those rules first.`;
  return [
    guard(
      sql`NOT EXISTS (SELECT 1 FROM buckets WHERE ${namesTarget(target)})`,
      () => new VarveError("OperationAborted", message),
    ),
    sql`DELETE FROM targets WHERE id = ${target.id}`,
  ];
}
