import type { TargetStatus } from "../../../contract/targets.ts";
import { isoTime } from "../../../shared/time.ts";
import { combine, firstRow, mapQuery, type Query, sql } from "../../core/database.ts";
import { UNREAD_PIECES } from "../../store/targets/feeds.ts";
import type { Target } from "../../store/targets/records.ts";
import { kindOf } from "./kinds.ts";

type Times = "last_success_at" | "last_error_at" | "failing_since" | "next_attempt_at";
type StatusRow = Omit<TargetStatus, Times> & Record<Times, number | null>;

function timeOf(time: number | null): string | null {
  return time === null ? null : isoTime(time);
}

function statusQuery({ id, settings }: Target): Query<TargetStatus | null> {
  const found = firstRow<StatusRow>(sql`
    SELECT ${kindOf(settings.kind).waiting(sql`${id}`)} AS backlog, ${UNREAD_PIECES} AS unread_pieces, dropped,
      last_success_at, last_error, last_error_at, failing_since, nullif(retry_at, 0) AS next_attempt_at
    FROM feeds WHERE target_id = ${id}`);
  return mapQuery(
    found,
    (row) =>
      row && {
        ...row,
        last_success_at: timeOf(row.last_success_at),
        last_error_at: timeOf(row.last_error_at),
        failing_since: timeOf(row.failing_since),
        next_attempt_at: timeOf(row.next_attempt_at),
      },
  );
}

/** Leaves out a target that has been deleted since it was read. */
export function statusesQuery(targets: readonly Target[]): Query<{ target: Target; status: TargetStatus }[]> {
  const byId = combine(Object.fromEntries(targets.map((target) => [target.id, statusQuery(target)])));
  return mapQuery(byId, (statuses) =>
    targets.flatMap((target) => {
      const status = statuses[target.id];
      return status ? [{ target, status }] : [];
    }),
  );
}
