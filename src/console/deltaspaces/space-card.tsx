import type { ComponentChildren, VNode } from "preact";
import type { DeltaspaceDetail } from "../../contract/storage.ts";
import { get } from "../lib/api.ts";
import { bytes, count, percent, savedShare } from "../lib/format.ts";
import { Badge } from "../ui/feedback.tsx";
import { Card } from "../ui/layout.tsx";
import { CoreSample } from "./core-sample.tsx";
import { LayersChart, memberName, POOR_SHARE, storedShare } from "./layers-chart.tsx";

const MEMBERS_PER_PAGE = 100;
/** Drift is the newest deltas costing this many times the oldest, once they cost enough to matter. */
const DRIFT = { factor: 3, fromShare: 0.05, fromDeltas: 4 };

export function loadSpace(bucket: string, id: string, after?: string): Promise<DeltaspaceDetail> {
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

interface SpaceCardProps {
  bucket: string;
  space: DeltaspaceDetail;
  action?: VNode;
  children?: ComponentChildren;
}

export function SpaceCard({ bucket, space, action, children }: SpaceCardProps): VNode {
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
        <CoreSample space={space} />
        <LayersChart bucket={bucket} members={space.members} />
      </div>
      {children}
    </Card>
  );
}
