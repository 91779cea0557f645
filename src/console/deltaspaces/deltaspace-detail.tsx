import type { VNode } from "preact";
import { deltaspaceLink, fileLink } from "../buckets/links.ts";
import { bytes, percent } from "../lib/format.ts";
import { useResource } from "../lib/resource.ts";
import { LinkButton } from "../ui/button.tsx";
import { Badge, Empty, Loaded } from "../ui/feedback.tsx";
import { Pager, useCursor } from "../ui/pager.tsx";
import { Table } from "../ui/table.tsx";
import { Time } from "../ui/values.tsx";
import { DeltaspaceCard, loadDeltaspace } from "./deltaspace-card.tsx";
import { memberName, POOR_SHARE, storedShare } from "./layers-chart.tsx";

export function DeltaspaceDetailPage({ bucket, id }: { bucket: string; id: string }): VNode {
  const cursor = useCursor();
  const detail = useResource(() => loadDeltaspace(bucket, id, cursor), [bucket, id, cursor]);
  return (
    <Loaded from={detail}>
      {(space) => (
        <>
          <DeltaspaceCard
            bucket={bucket}
            space={space}
            action={
              <LinkButton icon="left" href={deltaspaceLink(bucket)}>
                All deltaspaces
              </LinkButton>
            }
          >
            <Table
              label="Deltas"
              rows={space.members}
              keyOf={(member) => member.id}
              empty={<Empty icon="layers" title="Nothing depends on this reference" />}
              columns={[
                {
                  title: "File",
                  kind: "main",
                  cell: (member) =>
                    member.key === null ? (
                      <span class="muted">{memberName(member)}</span>
                    ) : (
                      <a class="name key" href={fileLink(bucket, member.key, member.version_id)}>
                        {memberName(member)}
                      </a>
                    ),
                },
                { title: "Added", optional: true, cell: (member) => <Time at={member.created_at} /> },
                { title: "Original", kind: "number", optional: true, cell: (member) => bytes(member.size) },
                { title: "Stored", kind: "number", cell: (member) => bytes(member.stored_size) },
                {
                  title: "Share",
                  kind: "number",
                  cell: (member) => (
                    <Badge tone={storedShare(member) > POOR_SHARE ? "warn" : "good"}>
                      {percent(storedShare(member))}
                    </Badge>
                  ),
                },
              ]}
            />
          </DeltaspaceCard>
          <Pager next={space.next} />
        </>
      )}
    </Loaded>
  );
}
