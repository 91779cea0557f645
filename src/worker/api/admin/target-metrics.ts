import type { TargetStatus } from "../../../contract/targets.ts";
import { SECOND } from "../../../shared/time.ts";
import type { Runtime } from "../../core/runtime.ts";
import { statusesQuery } from "../../jobs/targets/status.ts";
import { targetsQuery } from "../../store/targets/records.ts";
import type { Metric } from "./metrics.ts";

function secondsOf(time: string | null): number | null {
  return time === null ? null : Math.floor(Date.parse(time) / SECOND);
}

const MEASURES: [name: string, help: string, read: (status: TargetStatus) => number | null][] = [
  ["backlog", "Events or objects that wait to be sent.", (status) => status.backlog],
  [
    "unread_pieces",
    "Pieces of the journal that are not in the backlog yet.",
    (status) => status.unread_pieces,
  ],
  ["dropped_total", "Events or objects that were given up on.", (status) => status.dropped],
  ["failing", "1 while every attempt fails.", (status) => Number(status.failing_since !== null)],
  [
    "last_success_timestamp_seconds",
    "When the target last took something.",
    (status) => secondsOf(status.last_success_at),
  ],
  [
    "last_error_timestamp_seconds",
    "When an attempt last failed.",
    (status) => secondsOf(status.last_error_at),
  ],
];

export async function targetMetrics({ db }: Runtime): Promise<Metric[]> {
  const all = await db.read(statusesQuery(await db.read(targetsQuery())));
  return MEASURES.map(([name, help, read]) => [
    `target_${name}`,
    help,
    all.map(({ target, status }) => [
      `{target="${target.name}",kind="${target.settings.kind}"}`,
      read(status),
    ]),
  ]);
}
