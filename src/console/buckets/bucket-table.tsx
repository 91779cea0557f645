import type { VNode } from "preact";
import type { BucketSummary } from "../../contract/storage.ts";
import { bytes, number, percent, savedShare } from "../lib/format.ts";
import { Badge } from "../ui/feedback.tsx";
import { Icon } from "../ui/icon.tsx";
import { Table } from "../ui/table.tsx";
import { SizeBar } from "../ui/values.tsx";
import { ExposureBadge } from "./exposure-badge.tsx";
import { folderLink } from "./links.ts";

/** Every bar is on the scale of the largest bucket. */
export function BucketTable({ buckets, empty }: { buckets: BucketSummary[]; empty: VNode }): VNode {
  const scale = Math.max(...buckets.map(({ stats }) => stats?.total_size ?? 0));
  const measured = buckets.some(({ stats }) => stats);
  return (
    <Table
      label="Buckets"
      rows={buckets}
      keyOf={({ name }) => name}
      empty={empty}
      columns={[
        {
          title: "Name",
          kind: "main",
          cell: ({ name, exposure, stats, versioning }) => (
            <div class="bucket-row">
              <div class="row">
                <a class="name" href={folderLink(name)}>
                  <Icon name="bucket" />
                  {name}
                </a>
                <ExposureBadge exposure={exposure} />
                {versioning === "Enabled" && <Badge>Versioned</Badge>}
                {stats && stats.damaged_contents > 0 && <Badge tone="bad">Damaged</Badge>}
              </div>
              {stats && stats.total_size > 0 && (
                <SizeBar original={stats.total_size} stored={stats.compressed_size} scale={scale} />
              )}
            </div>
          ),
        },
        measured && {
          title: "Objects",
          kind: "number",
          optional: true,
          cell: ({ stats }) => stats && number(stats.object_count),
        },
        measured && {
          title: "Original",
          kind: "number",
          optional: true,
          cell: ({ stats }) => stats && bytes(stats.total_size),
        },
        measured && {
          title: "Stored",
          kind: "number",
          cell: ({ stats }) => stats && bytes(stats.compressed_size),
        },
        measured && {
          title: "Saved",
          kind: "number",
          cell: ({ stats }) =>
            stats &&
            stats.total_size > 0 && (
              <strong>{percent(savedShare(stats.total_size, stats.compressed_size))}</strong>
            ),
        },
      ]}
    />
  );
}
