import type { VNode } from "preact";
import { loadBuckets } from "../buckets/load.ts";
import { readyValue, useResource } from "../lib/resource.ts";
import { link } from "../lib/router.ts";
import { useSession } from "../session/session.ts";
import { Card, Page } from "../ui/layout.tsx";
import { Copyable, Facts } from "../ui/values.tsx";
import { ClientSettings } from "./client-settings.tsx";

export function ConnectCard({ bucket }: { bucket: string | undefined }): VNode {
  const keys = useSession().admin ? (
    <>
      Give each client <a href={link(["access", "users"])}>a user and key of its own</a>.
    </>
  ) : (
    "An administrator can give you an access key."
  );
  return (
    <Card title="Client settings" about={<>Any S3 client works by changing its endpoint. {keys}</>}>
      <ClientSettings bucket={bucket} />
    </Card>
  );
}

export function ConnectPage(): VNode {
  const buckets = readyValue(useResource(loadBuckets));
  return (
    <Page title="Connect">
      <Card title="Endpoint">
        <Facts
          facts={[
            ["URL", <Copyable key="url" text={location.origin} what="endpoint" />],
            ["Region", "Any, such as us-east-1"],
            ["Addressing", "Path style"],
          ]}
        />
      </Card>
      <ConnectCard bucket={buckets?.[0]?.name} />
    </Page>
  );
}
