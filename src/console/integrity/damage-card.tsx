import type { VNode } from "preact";
import type { DamagedContent, DamageReport } from "../../contract/maintenance.ts";
import { objectLink } from "../buckets/links.ts";
import { get } from "../lib/api.ts";
import { bytes } from "../lib/format.ts";
import { useResource } from "../lib/resource.ts";
import { Empty, Loaded } from "../ui/feedback.tsx";
import { Card } from "../ui/layout.tsx";
import { Pager, useCursor } from "../ui/pager.tsx";
import { Copyable, Facts } from "../ui/values.tsx";

function Damage({
  content: { bucket, size, sha256, damage, affected, affected_truncated },
}: {
  content: DamagedContent;
}): VNode {
  const files = affected.map(({ key, version_id, through }) => (
    <li key={key + version_id}>
      <a
        class="key"
        href={objectLink({ bucket, key, versionId: version_id === "null" ? undefined : version_id })}
      >
        {bucket}/{key}
      </a>
      {through === "reference" && <span class="muted"> (a delta of it)</span>}
    </li>
  ));
  return (
    <div class="damage">
      <Facts
        facts={[
          ["Fault", damage],
          ["To heal it", `Upload the same ${bytes(size)} file to ${bucket}, under any name.`],
          ["Its SHA-256", sha256 && <Copyable text={sha256} what="SHA-256" />],
          [
            "Affects",
            <ul key="files">
              {files}
              {affected_truncated && <li>and more</li>}
            </ul>,
          ],
        ]}
      />
    </div>
  );
}

export function DamageCard(): VNode {
  const after = useCursor();
  const report = useResource(() => get<DamageReport>(["admin", "damage"], { after }), [after]);
  return (
    <Card title="Damage" about="Found by a scrub, by Verify or by a download.">
      <Loaded from={report}>
        {({ damaged, next }) => (
          <>
            {damaged.length === 0 && <Empty icon="check" title="No damage has been found" />}
            {damaged.map((content) => (
              <Damage key={content.content_id} content={content} />
            ))}
            <Pager next={next} />
          </>
        )}
      </Loaded>
    </Card>
  );
}
