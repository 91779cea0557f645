// Prometheus metrics. They are read from the index, so every isolate gives the same figures.

import { AUDIT_KINDS } from "../../../contract/access.ts";
import type { UpkeepStatus } from "../../../contract/maintenance.ts";
import { VarveError } from "../../../shared/errors.ts";
import { SECOND } from "../../../shared/time.ts";
import { decide, maySeeStats } from "../../access/index.ts";
import { authenticate } from "../../auth/index.ts";
import { lockedCountQuery } from "../../auth/lockout.ts";
import { combine, constant, json, rows, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { bucketsQuery } from "../../store/buckets.ts";
import type { Bucket } from "../../store/model.ts";
import { type Usage, usageQuery } from "../../store/usage.ts";
import { maintenanceStatusQuery } from "../maintenance/status.ts";
import { requestMetrics } from "./request-metrics.ts";
import { targetMetrics } from "./target-metrics.ts";

/** Labels are written unescaped, so they must hold only plain names. A sample without a value is left out. */
type Sample = [labels: string, value: number | null | undefined];

export type Metric = [name: string, help: string, samples: Sample[]];

const BUCKET_METRICS: [
  name: string,
  help: string,
  read: (usage: Usage, bucket: Bucket) => number | undefined,
][] = [
  ["objects", "Versions that are not delete markers.", (usage) => usage.objectCount],
  ["original_bytes", "Size of the objects as they were uploaded.", (usage) => usage.totalSize],
  ["stored_bytes", "Bytes in R2 that the objects need.", (usage) => usage.storedSize],
  ["delta_objects", "Objects that are stored as deltas.", (usage) => usage.deltaObjects],
  ["pending_objects", "Objects that wait for the packer.", (usage) => usage.pendingObjects],
  ["damaged_contents", "Stored contents that have failed a check.", (usage) => usage.damagedContents],
  [
    "quota_bytes",
    "The limit on original bytes, where there is one.",
    (_, bucket) => bucket.config.quotaBytes,
  ],
];

const BACKLOG = rows<{ jobs: number; oldest: number | null }>(
  sql`SELECT count(*) AS jobs, min(created_at) AS oldest FROM jobs`,
);

/** `seq` counts the entries of a kind, and its maximum is one index look-up, however long the log is. */
const AUDIT_COUNTS = rows<{ kind: string; entries: number }>(sql`
  SELECT value AS kind, coalesce((SELECT max(seq) FROM audit WHERE kind = value), 0) AS entries
  FROM json_each(${json(AUDIT_KINDS)})`);

function single(name: string, help: string, value: Sample[1]): Metric {
  return [name, help, [["", value]]];
}

function timestamp(name: string, help: string, time: string | number | null | undefined): Metric {
  return single(
    `${name}_timestamp_seconds`,
    help,
    time ? Math.floor(new Date(time).getTime() / SECOND) : null,
  );
}

function maintenanceMetrics({
  halted,
  last_round_at,
  snapshot,
  scrub,
}: Omit<UpkeepStatus, "index">): Metric[] {
  return [
    single("maintenance_halted", "1 while maintenance waits for a recovery.", Number(halted !== null)),
    timestamp("last_maintenance", "When the latest round of maintenance began.", last_round_at),
    timestamp("last_snapshot", "When the latest complete snapshot began.", snapshot.latest?.began_at),
    single("scrub_running", "1 while a scrub is under way.", Number(scrub.running !== null)),
    timestamp("last_scrub", "When the latest scrub finished.", scrub.last?.finished_at),
    single("last_scrub_checked_bytes", "Bytes that the latest scrub checked.", scrub.last?.checked_bytes),
    single(
      "last_scrub_damaged_contents",
      "Damage that the latest scrub found.",
      scrub.last?.damaged_contents,
    ),
  ];
}

async function deploymentMetrics({ runtime: { db, settings } }: Exchange): Promise<Metric[]> {
  const { maintenance, backlog, audited, locked } = await db.read(
    combine({
      maintenance: maintenanceStatusQuery(settings),
      backlog: BACKLOG,
      audited: AUDIT_COUNTS,
      locked: lockedCountQuery(),
    }),
  );
  return [
    [
      "audit_entries_total",
      "Entries written to the audit log. Repeats within a minute share one.",
      audited.map(({ kind, entries }) => [`{kind="${kind}"}`, entries]),
    ],
    single("locked_out_addresses", "Addresses that are locked out now.", locked),
    single("pack_jobs", "Jobs that the packer has yet to finish.", backlog[0]?.jobs),
    timestamp("oldest_pack_job", "When the oldest unfinished job was made.", backlog[0]?.oldest),
    ...maintenanceMetrics(maintenance),
  ];
}

function format([name, help, samples]: Metric): string {
  const lines = samples.flatMap(([labels, value]) =>
    typeof value === "number" ? `varve_${name}${labels} ${value}\n` : [],
  );
  const type = name.endsWith("_total") ? "counter" : "gauge";
  return `# HELP varve_${name} ${help}\n# TYPE varve_${name} ${type}\n${lines.join("")}`;
}

/** With varve:ReadMetrics, everything. Without it, the buckets whose stats the caller may see. */
export async function getMetrics(exchange: Exchange): Promise<Response> {
  // Prometheus cannot sign for S3, so this one route also takes a key as HTTP Basic credentials.
  const { caller } = await authenticate(exchange, constant(undefined), { session: true, basic: true });
  if (caller.kind === "anonymous") {
    throw new VarveError(
      "Unauthenticated",
      "Sign this request, or send an access key and its secret as HTTP Basic credentials.",
    );
  }
  const seesAll = decide(exchange, caller, { action: "varve:ReadMetrics" }).allowed;
  const { buckets, usages } = await exchange.runtime.db.read(
    combine({ buckets: bucketsQuery(), usages: usageQuery() }),
  );
  const usageById = new Map(usages.map((usage) => [usage.bucketId, usage]));
  const shown = buckets.filter((bucket) => seesAll || maySeeStats(exchange, caller, bucket));
  const metrics = BUCKET_METRICS.map(
    ([name, help, read]): Metric => [
      name,
      help,
      shown.map((bucket) => {
        const usage = usageById.get(bucket.id);
        return [`{bucket="${bucket.name}"}`, usage && read(usage, bucket)];
      }),
    ],
  );
  if (seesAll)
    metrics.push(
      ...(await deploymentMetrics(exchange)),
      ...(await requestMetrics(exchange.runtime)),
      ...(await targetMetrics(exchange.runtime)),
    );
  return new Response(metrics.map(format).join(""), {
    headers: { "content-type": "text/plain; version=0.0.4; charset=utf-8" },
  });
}
