import type { ComponentChildren, VNode } from "preact";
import type { DeltaspaceDetail } from "../../contract/storage.ts";
import { get } from "../lib/api.ts";
import { bytes, count, percent, savedShare } from "../lib/format.ts";
import { Badge } from "../ui/feedback.tsx";
import { Card } from "../ui/layout.tsx";
import { LayersChart, memberName, POOR_SHARE, storedShare } from "./layers-chart.tsx";
import { SizeStack } from "./size-stack.tsx";

const MEMBERS_PER_PAGE = 100;
/**
 * A deltaspace is drifting if it has `fromDeltas` deltas or more, and the mean share of its newest quarter is
 * above both `fromShare` and `factor` times that of its oldest quarter.
 */
const DRIFT = { factor: 3, fromShare: 0.05, fromDeltas: 4 };

export function loadDeltaspace(bucket: string, id: string, after?: string): Promise<DeltaspaceDetail> {
  return get(["buckets", bucket, "deltaspaces", id], { after, limit: MEMBERS_PER_PAGE });
}

function isDrifting(shares: number[]): boolean {
  const quarter = Math.ceil(shares.length / 4);
  const mean = (part: number[]): number => part.reduce((sum, share) => sum + share, 0) / part.length;
  const newest = mean(shares.slice(-quarter));
  return (
    shares.length >= DRIFT.fromDeltas &&
    newest > DRIFT.fromShare &&
    newest > DRIFT.factor * mean(shares.slice(0, quarter))
  );
}

interface DeltaspaceCardProps {
  bucket: string;
  space: DeltaspaceDetail;
  action?: VNode;
  children?: ComponentChildren;
}

export function DeltaspaceCard({ bucket, space, action, children }: DeltaspaceCardProps): VNode {
  const shares = space.members.map(storedShare);
  const poor = shares.filter((share) => share > POOR_SHARE).length;
  const drawn = shares.length < space.dependents ? ` (${shares.length} drawn)` : "";
  return (
    <Card
      title={memberName(space.reference)}
      about={`Reference of ${count(space.dependents, "delta")}${drawn} · ${bytes(space.total_size)} stored in ${bytes(space.compressed_size)}`}
      actions={
        <>
          {isDrifting(shares) && <Badge tone="warn">Drifting</Badge>}
          {poor > 0 && <Badge tone="warn">{count(poor, "poor saver")}</Badge>}
          <Badge tone="good">{percent(savedShare(space.total_size, space.compressed_size))} saved</Badge>
          {action}
        </>
      }
    >
      <div class="space-picture">
        <SizeStack space={space} />
        <LayersChart bucket={bucket} members={space.members} />
      </div>
      {children}
    </Card>
  );
}
