import type { VNode } from "preact";
import type { BucketSummary, Stats } from "../../contract/storage.ts";
import { DeltaspaceDetailPage } from "../deltaspaces/deltaspace-detail.tsx";
import { DeltaspacesTab } from "../deltaspaces/deltaspaces-tab.tsx";
import { FilesTab } from "../files/files-tab.tsx";
import { bytes, count, number, percent, savedShare } from "../lib/format.ts";
import { readyValue, useResource } from "../lib/resource.ts";
import { link } from "../lib/router.ts";
import { useFolderRights } from "../session/rights.ts";
import { SettingsTab } from "../settings/settings-tab.tsx";
import { NotFound } from "../shell/not-found.tsx";
import { Badge, Loaded } from "../ui/feedback.tsx";
import { Page, Tabs } from "../ui/layout.tsx";
import { ExposureBadge } from "./exposure-badge.tsx";
import { deltaspaceLink, folderLink } from "./links.ts";
import { isPacking, loadBuckets } from "./load.ts";

function Totals({ stats }: { stats: Stats }): VNode {
  return (
    <>
      <span class="muted">
        {count(stats.object_count, "object")} · {bytes(stats.total_size)} stored in{" "}
        {bytes(stats.compressed_size)}
      </span>
      <Badge tone="good">{percent(savedShare(stats.total_size, stats.compressed_size))} saved</Badge>
      {stats.pending_objects > 0 && <Badge tone="warn">Packing {number(stats.pending_objects)}</Badge>}
    </>
  );
}

function Section({ bucket, path: [section, id] }: { bucket: BucketSummary; path: string[] }): VNode {
  if (!section) return <FilesTab bucket={bucket} />;
  if (section === "settings") return <SettingsTab bucket={bucket} />;
  if (section !== "deltaspaces") return <NotFound />;
  return id ? <DeltaspaceDetailPage bucket={bucket.name} id={id} /> : <DeltaspacesTab bucket={bucket.name} />;
}

export function BucketPage({ name, path }: { name: string; path: string[] }): VNode {
  const buckets = useResource(loadBuckets, [], isPacking);
  const bucket = readyValue(buckets)?.find((other) => other.name === name);
  const rights = readyValue(useFolderRights(name, ""));
  const tabs = [
    { href: folderLink(name), text: "Files" },
    ...(bucket?.stats ? [{ href: deltaspaceLink(name), text: "Deltaspaces" }] : []),
    ...(rights?.configure ? [{ href: link(["buckets", name, "settings"]), text: "Settings" }] : []),
  ];

  return (
    <Page
      title={name}
      parent={{ href: link(["buckets"]), text: "Buckets" }}
      actions={
        <>
          <ExposureBadge exposure={bucket?.exposure} />
          {bucket?.stats?.object_count ? <Totals stats={bucket.stats} /> : null}
        </>
      }
    >
      <Loaded from={buckets}>
        {() =>
          bucket ? (
            <>
              {tabs.length > 1 && (
                <Tabs label="Bucket" tabs={tabs} current={link(["buckets", name, ...path.slice(0, 1)])} />
              )}
              <Section bucket={bucket} path={path} />
            </>
          ) : (
            <NotFound what="bucket" />
          )
        }
      </Loaded>
    </Page>
  );
}
