// GET /admin/audit: reads the log that access/audit.ts writes.

import * as v from "valibot";
import { AUDIT_KINDS, type AuditEntry, type AuditPage, Time } from "../../../contract/access.ts";
import { DAY, isoTime } from "../../../shared/time.ts";
import { joinSql, rows, type Sql, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { countParameter, parseQuery, toPage } from "../http.ts";
import { asAdmin } from "./admin.ts";

const Text = v.pipe(v.string(), v.trim());

/** Treats a blank parameter as missing, since a form also sends its empty fields. */
function unlessBlank<Output>(
  schema: v.GenericSchema<string, Output>,
): v.GenericSchema<string | undefined, Output | undefined> {
  return v.optional(
    v.pipe(
      Text,
      v.transform((text) => text || undefined),
      v.optional(schema),
    ),
  );
}

const Filter = v.object({
  kind: unlessBlank(v.pipe(Text, v.toLowerCase(), v.picklist(AUDIT_KINDS))),
  actor: unlessBlank(Text),
  action: unlessBlank(Text),
  target: unlessBlank(Text),
  ip: unlessBlank(Text),
  since: unlessBlank(Time),
  until: unlessBlank(Time),
  after: unlessBlank(v.pipe(Text, v.digits("Expected the `next` of the page before"), v.transform(Number))),
  limit: countParameter(100, 1000),
});

type AuditRow = Omit<AuditEntry, "time" | "detail"> & { at: number; detail: string };

function startsWith(column: Sql, start: string): Sql {
  return sql`substr(${column}, 1, length(${start})) = ${start} COLLATE NOCASE`;
}

export async function readAudit(exchange: Exchange): Promise<AuditPage> {
  const { db, settings } = exchange.runtime;
  await asAdmin(exchange);
  const { kind, actor, action, target, ip, since = 0, until, after, limit } = parseQuery(Filter, exchange);
  const conditions = [
    sql`at >= ${Math.max(since, Date.now() - settings.auditRetentionDays * DAY)}`,
    until !== undefined && sql`at < ${until}`,
    after !== undefined && sql`id < ${after}`,
    kind !== undefined && sql`kind = ${kind}`,
    actor !== undefined && sql`actor = ${actor}`,
    ip !== undefined && sql`ip = ${ip}`,
    action !== undefined && startsWith(sql`action`, action),
    target !== undefined && startsWith(sql`target`, target),
  ].filter((condition) => condition !== false);
  // Within one kind, `seq` and `id` give the same order, and ordering by `seq` can use the kind's index.
  const order = kind === undefined ? sql`id` : sql`seq`;
  const found = await db.read(
    rows<AuditRow>(sql`SELECT id, at, kind, actor, action, target, ip, request_id, count, detail FROM audit
      WHERE ${joinSql(conditions, " AND ")} ORDER BY ${order} DESC LIMIT ${limit + 1}`),
  );
  const { items, next } = toPage(found, limit, ({ id }) => String(id));
  const entries = items.map(({ id, at, ...row }) => ({
    id,
    time: isoTime(at),
    ...row,
    detail: JSON.parse(row.detail),
  }));
  return { entries, next };
}
