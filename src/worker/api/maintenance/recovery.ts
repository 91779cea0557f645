// Routes that run a recovery (jobs/recovery) and show its report. One request does a bounded share of the work,
// so the client repeats it until the phase is "done".

import * as v from "valibot";
import { DiscardRequest, RecoveryRequest, type RecoveryStatus } from "../../../contract/maintenance.ts";
import { VarveError } from "../../../shared/errors.ts";
import { isoTime } from "../../../shared/time.ts";
import { audit, auditStep } from "../../access/index.ts";
import { combine, firstRow, guard, mapQuery, type Query, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { FINDING_TOTALS, findingsQuery } from "../../jobs/recovery/findings.ts";
import { recover } from "../../jobs/recovery/index.ts";
import { RECOVERY } from "../../jobs/recovery/state.ts";
import { discardUnexplained } from "../../jobs/recovery/unexplained.ts";
import { HALT } from "../../store/journal/position.ts";
import { asAdmin } from "../admin/admin.ts";
import { parseBody, parseQuery, toPage } from "../http.ts";

const FINDINGS_PER_PAGE = 200;
const UNEXPLAINED_COUNT = sql`(SELECT count(*) FROM unexplained)`;

const FindingsPage = v.object({
  after: v.pipe(v.optional(v.string(), "0"), v.digits("Expected the value of next"), v.transform(Number)),
});

function statusQuery(after = 0): Query<RecoveryStatus> {
  const facts = combine({
    halted: HALT.query,
    recovery: RECOVERY.query,
    totals: FINDING_TOTALS,
    findings: mapQuery(findingsQuery(after, FINDINGS_PER_PAGE + 1), (found) =>
      toPage(found, FINDINGS_PER_PAGE, ({ id }) => String(id)),
    ),
    unexplained: firstRow<{ blobs: number }>(sql`SELECT ${UNEXPLAINED_COUNT} AS blobs`),
  });
  return mapQuery(facts, ({ halted, recovery, totals, findings, unexplained }) => ({
    halted,
    phase: recovery?.phase ?? null,
    began_at: recovery && isoTime(recovery.beganAt),
    snapshot: recovery?.snapshot
      ? { id: recovery.snapshot.id, began_at: isoTime(recovery.snapshot.beganAt) }
      : null,
    snapshot_versions: recovery?.snapshotVersions ?? 0,
    totals,
    findings: findings.items.map(({ id: _, ...finding }) => finding),
    next: findings.next,
    unexplained_blobs: unexplained?.blobs ?? 0,
  }));
}

export async function getRecovery(exchange: Exchange): Promise<RecoveryStatus> {
  await asAdmin(exchange);
  return exchange.runtime.db.read(statusQuery(parseQuery(FindingsPage, exchange).after));
}

export async function continueRecovery(exchange: Exchange): Promise<RecoveryStatus> {
  const { caller, body } = await asAdmin(exchange);
  if (caller.kind !== "root") {
    throw new VarveError(
      "AccessDenied",
      "Recover with the root credentials: the users are being rebuilt too.",
    );
  }
  await recover(exchange.runtime, parseBody(RecoveryRequest, body));
  const status = await exchange.runtime.db.read(statusQuery());
  if (status.phase === null) {
    throw new VarveError(
      "InvalidRequest",
      'Nothing in R2 shows that the index was lost or rolled back. Send {"force": true} to recover all the same.',
    );
  }
  audit(exchange, caller, { kind: "admin", action: "storage.recover", detail: { phase: status.phase } });
  return status;
}

/** Hands the blobs that the recovery could not attribute to any object to the collector. */
export async function discardUnexplainedBlobs(exchange: Exchange): Promise<RecoveryStatus> {
  const { db } = exchange.runtime;
  const { caller, body } = await asAdmin(exchange);
  const { unexplained_blobs: blobs } = parseBody(DiscardRequest, body);
  await db.commit([
    guard(
      sql`${HALT.text} = 'null'`,
      () => new VarveError("OperationAborted", "Finish the recovery before discarding anything."),
    ),
    guard(
      sql`${UNEXPLAINED_COUNT} = ${blobs}`,
      () =>
        new VarveError("InvalidArgument", "unexplained_blobs is not the number in the recovery's report."),
    ),
    ...discardUnexplained(),
    auditStep(exchange, caller, { kind: "admin", action: "storage.discard", detail: { blobs } }),
  ]);
  return db.read(statusQuery());
}
