import type { VNode } from "preact";
import { GrantedFolders } from "../files/granted-folders.tsx";
import { useResource } from "../lib/resource.ts";
import { useSession } from "../session/session.ts";
import { Empty, Loaded } from "../ui/feedback.tsx";
import { Page } from "../ui/layout.tsx";
import { BucketTable } from "./bucket-table.tsx";
import { isPacking, loadBuckets } from "./load.ts";
import { NewBucketButton } from "./new-bucket.tsx";

export function BucketsPage(): VNode {
  const buckets = useResource(loadBuckets, [], isPacking);
  const empty = useSession().may_create_buckets ? (
    <Empty icon="bucket" title="No buckets yet">
      Create one to start uploading. Similar files in a bucket are stored as deltas of each other.
    </Empty>
  ) : (
    <Empty icon="bucket" title="Nothing is shared with you yet">
      Ask an administrator for access to a bucket.
    </Empty>
  );

  return (
    <Page title="Buckets" actions={<NewBucketButton />}>
      <GrantedFolders />
      <div class="sheet">
        <Loaded from={buckets}>{(list) => <BucketTable buckets={list} empty={empty} />}</Loaded>
      </div>
    </Page>
  );
}
