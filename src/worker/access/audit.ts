// Writes the audit log. Three limits keep a flood of events from filling D1:
// - Equal events within a minute have the same `fold` key, so they share one row and raise its count.
// - An isolate writes a limited number of events a minute, and only counts the rest.
// - The trigger `audit_recorded` keeps the newest 20,000 rows of each kind, and those marked `lasting`.

import { createHash } from "node:crypto";
import type { AuditKind } from "../../contract/access.ts";
import { DAY, MINUTE } from "../../shared/time.ts";
import { firstRow, json, type Sql, sql } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";
import type { Runtime } from "../core/runtime.ts";
import type { Caller } from "./caller.ts";
import { isAdmin } from "./evaluate.ts";

interface AuditEvent {
  /** `admin` is for changes that only admins can make. Other changes are `change`. */
  kind: AuditKind;
  /** Such as `user.create` or `s3:GetObject`. */
  action: string;
  target?: string | undefined;
  /** Must not hold a secret, nor input that could be a mistyped secret. */
  detail?: Record<string, unknown> | undefined;
}

type Actor = Caller | Pick<Caller, "name" | "session"> | null;

const MAX_TEXT = 300;
const MAX_LASTING_DETAIL = 32_768;
const MAX_DETAIL = 1024;
const EVENTS_PER_ADDRESS = 120;
const EVENTS_PER_ISOLATE = 600;
const MAX_EXPIRED_PER_CALL = 2000;

function clip(text: string | undefined, length = MAX_TEXT): string | null {
  if (text === undefined || text === "") return null;
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}

/**
 * A lasting entry is removed only by age, so a flood cannot push it out. Changes by admins are lasting, except
 * those to single objects, of which there can be millions.
 */
function isLasting(exchange: Exchange, actor: Actor, { kind, target }: AuditEvent): boolean {
  if (kind !== "change") return kind === "admin";
  return actor !== null && "rules" in actor && isAdmin(exchange, actor) && !target?.includes("/");
}

/** Many people can assume one role, so its entries also record whose session it was. */
function sessionOf(actor: Actor): { subject: string; session: string } | undefined {
  return actor?.session && { subject: actor.session.subject, session: actor.session.name };
}

/** `exchange` is null for maintenance. */
function insert(
  exchange: Exchange | null,
  actor: Actor,
  event: AuditEvent,
  fold: string | null,
  count: number,
): Sql {
  const { kind, action, target } = event;
  const lasting = exchange !== null && isLasting(exchange, actor, event);
  const detail = JSON.stringify({ ...sessionOf(actor), ...event.detail });
  const room = lasting ? MAX_LASTING_DETAIL : MAX_DETAIL;
  return sql`
    INSERT INTO audit (kind, seq, lasting, fold, count, at, actor, action, target, ip, request_id, detail)
    VALUES (${kind}, 1 + coalesce((SELECT max(seq) FROM audit WHERE kind = ${kind}), 0), ${lasting}, ${fold},
      ${count}, ${Date.now()}, ${clip(actor?.name)}, ${clip(action)}, ${clip(target)},
      ${clip(exchange?.clientIp) ?? ""}, ${exchange?.requestId ?? ""},
      ${detail.length <= room ? detail : json({ truncated: clip(detail, room) })})
    ON CONFLICT (fold) DO UPDATE SET count = count + excluded.count`;
}

/** The step that records a change. Put it in the change's own commit, so that both land or neither does. */
export function auditStep(exchange: Exchange, actor: Actor, event: AuditEvent): Sql {
  return insert(exchange, actor, event, null, 1);
}

/** As `auditStep`, for a change that maintenance makes. The actor's name is not a valid user name. */
export function maintenanceAuditStep(event: AuditEvent): Sql {
  return insert(null, { name: "(maintenance)" }, event, null, 1);
}

let tally = { minute: 0, counts: new Map<string, number>() };

function countThisMinute(name: string): number {
  const count = (tally.counts.get(name) ?? 0) + 1;
  tally.counts.set(name, count);
  return count;
}

function foldOf(...parts: unknown[]): string {
  return createHash("sha256")
    .update(JSON.stringify([tally.minute, ...parts]))
    .digest("base64")
    .slice(0, 22);
}

/** Records an event that has no commit of its own, such as a denial. The request does not wait for the write. */
export function audit(exchange: Exchange, actor: Actor, event: AuditEvent): void {
  const { runtime, clientIp } = exchange;
  const { kind } = event;
  const write = (step: Sql): void => runtime.defer("audit", runtime.db.write([step]));
  if (isLasting(exchange, actor, event)) {
    write(auditStep(exchange, actor, event));
    return;
  }
  const minute = Math.floor(Date.now() / MINUTE);
  if (tally.minute !== minute) tally = { minute, counts: new Map() };
  const hasRoom = (tally.counts.get(kind) ?? 0) < EVENTS_PER_ISOLATE;
  if (hasRoom && countThisMinute(`${kind} ${clientIp}`) <= EVENTS_PER_ADDRESS) {
    countThisMinute(kind);
    write(insert(exchange, actor, event, foldOf(clientIp, actor?.name, sessionOf(actor), event), 1));
    return;
  }
  // Over the limit, events are only counted. The count is written each time it doubles.
  const skipped = countThisMinute(`${kind} skipped`);
  if (Number.isInteger(Math.log2(skipped))) {
    write(insert(exchange, null, { kind, action: "audit.flood" }, foldOf(kind), Math.ceil(skipped / 2)));
  }
}

/** Deletes a bounded number of entries that are past their retention. Returns how many. */
export async function expireAuditEntries({ db, settings }: Runtime): Promise<number> {
  const cutoff = Date.now() - settings.auditRetentionDays * DAY;
  const removal = sql`DELETE FROM audit
    WHERE at < ${cutoff} AND id IN (SELECT id FROM audit ORDER BY id LIMIT ${MAX_EXPIRED_PER_CALL})`;
  const removed = await db.write([removal], firstRow<{ count: number }>(sql`SELECT changes() AS count`));
  return removed?.count ?? 0;
}
