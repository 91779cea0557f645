import type { VNode } from "preact";
import { listDeltaspaces } from "../../client/index.ts";
import type { DeltaspaceDetail } from "../../contract/storage.ts";
import { deltaspaceLink } from "../buckets/links.ts";
import { client } from "../lib/api.ts";
import { percent } from "../lib/format.ts";
import { useResource } from "../lib/resource.ts";
import { LinkButton } from "../ui/button.tsx";
import { Empty, Loaded } from "../ui/feedback.tsx";
import { Pager, useCursor } from "../ui/pager.tsx";
import { Legend } from "../ui/values.tsx";
import { DeltaspaceCard, loadDeltaspace } from "./deltaspace-card.tsx";
import { POOR_SHARE } from "./layers-chart.tsx";

const DELTASPACES_PER_PAGE = 10;

async function loadDeltaspaces(
  bucket: string,
  after?: string,
): Promise<{ spaces: DeltaspaceDetail[]; next: string | null }> {
  const page = await listDeltaspaces(client, bucket, {
    after,
    limit: DELTASPACES_PER_PAGE,
  });
  const spaces = await Promise.all(
    page.deltaspaces.map(({ reference }) => loadDeltaspace(bucket, reference.id)),
  );
  return { spaces, next: page.next };
}

export function DeltaspacesTab({ bucket }: { bucket: string }): VNode {
  const cursor = useCursor();
  const page = useResource(() => loadDeltaspaces(bucket, cursor), [bucket, cursor]);
  return (
    <Loaded from={page}>
      {({ spaces, next }) =>
        spaces.length === 0 ? (
          <div class="sheet">
            <Empty icon="layers" title="No deltaspaces yet">
              Upload two versions of the same thing. The first becomes a reference, and the second a thin
              delta on top of it.
            </Empty>
          </div>
        ) : (
          <>
            <div class="heading">
              <p class="muted">A deltaspace is one file stored whole and the deltas that build on it.</p>
              <Legend
                entries={[
                  ["reference", "Reference"],
                  ["stored", "Delta"],
                  ["poor", `Over ${percent(POOR_SHARE)} of its file`],
                ]}
              />
            </div>
            {spaces.map((space) => (
              <DeltaspaceCard
                key={space.reference.id}
                bucket={bucket}
                space={space}
                action={<LinkButton href={deltaspaceLink(bucket, space.reference.id)}>Details</LinkButton>}
              />
            ))}
            <Pager next={next} />
          </>
        )
      }
    </Loaded>
  );
}
