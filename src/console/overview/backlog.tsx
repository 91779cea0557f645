import type { VNode } from "preact";
import type { Stats } from "../../contract/storage.ts";
import { number } from "../lib/format.ts";
import { Badge } from "../ui/feedback.tsx";
import { Card } from "../ui/layout.tsx";
import { Facts } from "../ui/values.tsx";

export function BacklogCard({
  stats: { pending_objects, delta_objects, direct_objects },
}: {
  stats: Stats;
}): VNode {
  return (
    <Card
      title="Packing"
      actions={
        pending_objects > 0 ? <Badge tone="warn">Working</Badge> : <Badge tone="good">Up to date</Badge>
      }
    >
      <Facts
        facts={[
          ["Waiting", number(pending_objects)],
          ["Deltas", number(delta_objects)],
          ["Whole", number(direct_objects)],
        ]}
      />
    </Card>
  );
}
