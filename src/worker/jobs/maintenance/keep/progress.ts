// How far each keep-newest rule has come, in the table `keep_rules`. The triggers `keep_rules_added`,
// `keep_rules_changed` and `keep_rules_removed` keep one row for each rule in a bucket's settings, and reset it
// when the rules change. `keep_rules_see_write` and `keep_rules_see_delete` record what clients do under its
// prefix:
//
// - They set `stirred`, which means "changed since the last pass began", and make the rule due. So an idle prefix
//   is not read again, unless a spared release becomes old enough.
// - They clear `watched` if it names the folder that was written to. While it is set, a large folder is known to be
//   unchanged, and need not be read again for each commit.

import { VarveError } from "../../../../shared/errors.ts";
import {
  combine,
  type Guard,
  guard,
  json,
  mapQuery,
  type Query,
  rows,
  type Sql,
  sql,
} from "../../../core/database.ts";
import { bucketsQuery } from "../../../store/buckets.ts";
import { releasesChanged } from "../../../store/releases.ts";
import { folderOf, type Pass, type RuleContext } from "./pass.ts";
import { remnantsQuery } from "./remnants.ts";

const NEVER = Number.MAX_SAFE_INTEGER;
/** A pass over more objects than this is followed by a rest, so that a busy prefix is not read without end. */
const OBJECTS_WITHOUT_REST = 20_000;
const REST_MS_PER_OBJECT = 10;

export interface RuleProgress extends RuleContext {
  /** The row's version, for compare-and-swap, since rounds may overlap. */
  turn: number;
  dueAt: number;
  pass: Pass | null;
}

interface ProgressRow {
  bucketId: number;
  prefix: string;
  turn: number;
  dueAt: number;
  pass: string | null;
}

/** Those that have waited longest come first. */
export function dueRulesQuery(limit: number, among: Sql = sql`true`): Query<RuleProgress[]> {
  const due = sql`FROM keep_rules WHERE ${among} AND due_at <= ${Date.now()} ORDER BY due_at LIMIT ${limit}`;
  const all = combine({
    found: rows<ProgressRow>(sql`SELECT bucket_id AS bucketId, prefix, turn, due_at AS dueAt, pass ${due}`),
    buckets: bucketsQuery(sql`WHERE id IN (SELECT bucket_id ${due})`),
    remnantsOf: remnantsQuery(sql`SELECT bucket_id ${due}`),
  });
  return mapQuery(all, ({ found, buckets, remnantsOf }) =>
    found.flatMap(({ bucketId, prefix, pass, ...row }) => {
      const bucket = buckets.find(({ id }) => id === bucketId);
      const rule = bucket?.config.keepNewest?.find((one) => one.prefix === prefix);
      if (!bucket || !rule) return [];
      return { ...row, bucket, rule, remnants: remnantsOf(bucket), pass: JSON.parse(pass ?? "null") };
    }),
  );
}

/** The rule as it stands now, or nothing if it is not due. */
export function dueAgainQuery(progress: RuleProgress): Query<RuleProgress[]> {
  return dueRulesQuery(1, isRow(progress));
}

function isRow({ bucket, rule }: RuleProgress): Sql {
  return sql`bucket_id = ${bucket.id} AND prefix = ${rule.prefix}`;
}

export function sameTurn(progress: RuleProgress): Guard {
  return guard(
    sql`EXISTS (SELECT 1 FROM keep_rules WHERE ${isRow(progress)} AND turn = ${progress.turn})`,
    () => new VarveError("OperationAborted", "The rule was changed, or another round has moved it on."),
  );
}

export function stillWatched(progress: RuleProgress, folder: string): Guard {
  return guard(
    sql`EXISTS (SELECT 1 FROM keep_rules WHERE ${isRow(progress)} AND watched = ${folder})`,
    releasesChanged,
  );
}

function scheduleAfter(pass: Pass | null): Sql {
  const now = Date.now();
  if (pass?.phase.name !== "done") return sql`pass = ${json(pass)}, due_at = ${now}`;
  const restsUntil = now + Math.max(0, pass.objects - OBJECTS_WITHOUT_REST) * REST_MS_PER_OBJECT;
  return sql`pass = NULL, rests_until = ${restsUntil},
    due_at = iif(stirred, ${restsUntil}, ${Math.max(restsUntil, pass.ripeAt ?? NEVER)})`;
}

/** A null `pass` gives the pass up, and leaves the rule due. */
export function saveProgress(before: RuleProgress, pass: Pass | null): Sql {
  const folder = pass && folderOf(pass);
  const staysInFolder = folder === (before.pass && folderOf(before.pass));
  return sql`UPDATE keep_rules SET turn = turn + 1, ${scheduleAfter(pass)},
      stirred = stirred AND ${before.pass !== null}, watched = iif(${staysInFolder}, watched, ${folder})
    WHERE ${isRow(before)}`;
}
