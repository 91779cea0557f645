// Writing the audit log. Three things keep a flood harmless: repeats within a minute share a row, an isolate
// writes only so many events a minute, and each kind of event has a fixed number of rows (see the migration).

import { createHash } from "node:crypto";
import type { AuditKind } from "../../contract/access.ts";
import { DAY, MINUTE } from "../../shared/time.ts";
import { firstRow, json, type Sql, sql } from "../core/database.ts";
import type { Exchange } from "../core/exchange.ts";
import type { Runtime } from "../core/runtime.ts";
import type { Caller } from "./caller.ts";
import { isAdmin } from "./evaluate.ts";

interface AuditEvent {
  /** `admin` is for what only admins can do. Other changes are `change`. */
  kind: AuditKind;
  /** Such as `user.create` or `s3:GetObject`. */
  action: string;
  target?: string | undefined;
  /** Never a secret, nor text that may be a mistyped one. */
  detail?: Record<string, unknown> | undefined;
}

type Actor = Caller | Pick<Caller, "name" | "session"> | null;

const MAX_TEXT = 300;
const MAX_LASTING_DETAIL = 32_768;
const MAX_DETAIL = 1024;
const EVENTS_PER_ADDRESS = 120;
const EVENTS_PER_ISOLATE = 600;
const MAX_TIDIED = 2000;

function clip(text: string | undefined, length = MAX_TEXT): string | null {
  if (text === undefined || text === "") return null;
  return text.length > length ? `${text.slice(0, length).toWellFormed()}…` : text;
}

/** What admins change is removed by age alone. Single objects are left out, since there can be millions. */
function isLasting(exchange: Exchange, actor: Actor, { kind, target }: AuditEvent): boolean {
  if (kind !== "change") return kind === "admin";
  return actor !== null && "rules" in actor && isAdmin(exchange, actor) && !target?.includes("/");
}

/** Many share a role, so each of its entries says who had assumed it. */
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

/** Records a change. It goes into the same commit, so neither can happen without the other. */
export function auditStep(exchange: Exchange, actor: Actor, event: AuditEvent): Sql {
  return insert(exchange, actor, event, null, 1);
}

/** For what maintenance does by itself. No user can have this actor's name. */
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

/** Records what has no commit of its own, such as a denial, without holding the request up. */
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
  // The rest are only counted, and the count is written each time it has doubled.
  const skipped = countThisMinute(`${kind} skipped`);
  if (Number.isInteger(Math.log2(skipped))) {
    write(insert(exchange, null, { kind, action: "audit.flood" }, foldOf(kind), Math.ceil(skipped / 2)));
  }
}

/** Removes entries past their retention, a bounded number at a time. Answers how many. */
export async function tidyAudit({ db, settings }: Runtime): Promise<number> {
  const cutoff = Date.now() - settings.auditRetentionDays * DAY;
  const removal = sql`DELETE FROM audit
    WHERE at < ${cutoff} AND id IN (SELECT id FROM audit ORDER BY id LIMIT ${MAX_TIDIED})`;
  const removed = await db.write([removal], firstRow<{ count: number }>(sql`SELECT changes() AS count`));
  return removed?.count ?? 0;
}
