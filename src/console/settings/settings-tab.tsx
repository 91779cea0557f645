import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { getBucketSettings } from "../../client/index.ts";
import { type BucketSummary, describeEncryption } from "../../contract/storage.ts";
import { OwnershipDialog } from "../access/ownership-dialog.tsx";
import { client } from "../lib/api.ts";
import { useResource } from "../lib/resource.ts";
import { useSession } from "../session/session.ts";
import { Button } from "../ui/button.tsx";
import { openDialog } from "../ui/dialog.tsx";
import { Loaded } from "../ui/feedback.tsx";
import { Setting } from "../ui/form.tsx";
import { Facts } from "../ui/values.tsx";
import { CorsForm } from "./cors-form.tsx";
import { DeleteBucketDialog } from "./delete-bucket.tsx";
import { DocumentEditor } from "./document.tsx";
import { KeepForm } from "./keep-form.tsx";
import { LifecycleForm } from "./lifecycle-form.tsx";
import { LockForm } from "./lock-form.tsx";
import { NotificationsForm } from "./notifications-form.tsx";
import { PolicyForm } from "./policy-form.tsx";
import { PublicAccessReport } from "./public-access.tsx";
import { Purge } from "./purge.tsx";
import { Repack } from "./repack.tsx";
import { ReplicationForm } from "./replication-form.tsx";
import { PackingForm, PublicForm, QuotaForm, VersioningForm } from "./storage-forms.tsx";

export function SettingsTab({ bucket }: { bucket: BucketSummary }): VNode {
  const { name } = bucket;
  const { admin } = useSession();
  const loaded = useResource(() => getBucketSettings(client, name), [name]);
  // The `key` of the prefix and policy forms. Removing a grant resets both, since saving their old drafts
  // would restore it.
  const [removals, setRemovals] = useState(0);
  return (
    <div class="settings">
      <Loaded from={loaded}>
        {(settings) => (
          <>
            <Setting
              title="Public access"
              about="What strangers can do here, and why. Share links are listed with their files."
            >
              <PublicAccessReport bucket={name} onRemoved={() => setRemovals(removals + 1)} />
            </Setting>
            <Setting
              title="Public prefixes"
              about="Anyone can list and download these folders without signing in."
            >
              <PublicForm key={removals} bucket={name} />
            </Setting>
            <Setting
              title="Versioning"
              about="Overwritten and deleted files can be restored. Versions of a file pack against each other."
            >
              <VersioningForm bucket={bucket} />
            </Setting>
            <Setting
              title="Object Lock"
              about="A locked version cannot be deleted through Varve. Whoever controls the Cloudflare account is outside the lock."
            >
              <LockForm bucket={bucket} />
            </Setting>
            <Setting title="Replication" about="Keeps a copy of the original files on another S3 server.">
              <ReplicationForm bucket={name} />
            </Setting>
            <Setting
              title="Notifications"
              about="Tells a webhook when files change. An admin makes webhooks under Targets."
            >
              <NotificationsForm bucket={name} />
            </Setting>
            <Setting
              title="Packing"
              about="Applies to new uploads. Clients always get back the bytes that they sent."
            >
              <PackingForm settings={settings} />
            </Setting>
            {admin && (
              <Setting
                title="Repack"
                about="Tries the files that are stored whole again, as after an upgrade or a change of the max ratio."
              >
                <Repack bucket={name} />
              </Setting>
            )}
            {admin && (
              <Setting title="Quota" about="Uploads that would pass the limit are refused.">
                <QuotaForm settings={settings} used={bucket.stats?.total_size} />
              </Setting>
            )}
            <Setting
              title="Ownership"
              about="As on Unix, the mode gives rights to the owner, the group, and everyone else who is signed in. An ACL can add to them."
            >
              <Facts
                facts={[
                  ["Owner", settings.ownership.owner],
                  ["Group", settings.ownership.group ?? "None"],
                  ["Mode", settings.ownership.mode],
                  ["ACL", settings.ownership.acl === "private" ? "None" : settings.ownership.acl],
                  ["Object ownership", settings.object_ownership],
                ]}
              />
              <div class="actions">
                <Button
                  onClick={() =>
                    openDialog(<OwnershipDialog target={{ bucket: name }} current={settings.ownership} />)
                  }
                >
                  Change
                </Button>
              </div>
            </Setting>
            <Setting title="Encryption" about="Stored bytes are always encrypted with Cloudflare's keys.">
              <p>{describeEncryption(settings)}.</p>
            </Setting>
            <Setting title="Policy" about="A bucket policy in AWS's JSON. A Deny always wins.">
              <DocumentEditor key={removals} bucket={name} name="policy" form={PolicyForm} />
            </Setting>
            <Setting
              title="CORS"
              about="Lets pages on other sites use this bucket. The first rule that fits applies."
            >
              <DocumentEditor bucket={name} name="cors" form={CorsForm} />
            </Setting>
            <Setting
              title="Keep the newest"
              about="Deletes all but the releases that were written last. When the builds stop, those stay."
            >
              <KeepForm settings={settings} />
            </Setting>
            <Setting
              title="Lifecycle"
              about="Deletes files, old versions and unfinished uploads on a schedule."
            >
              <DocumentEditor bucket={name} name="lifecycle" form={LifecycleForm} />
            </Setting>
            {admin && (
              <Setting
                title="Deleted bytes"
                about="A deleted file's bytes stay while deltas need them. Purging repacks those deltas, then removes the bytes."
              >
                <Purge bucket={name} />
              </Setting>
            )}
            <Setting title="Delete bucket" about="Its settings go with it, and its name becomes free.">
              <div class="actions">
                <Button icon="trash" onClick={() => openDialog(<DeleteBucketDialog bucket={name} />)}>
                  Delete bucket
                </Button>
              </div>
            </Setting>
          </>
        )}
      </Loaded>
    </div>
  );
}
