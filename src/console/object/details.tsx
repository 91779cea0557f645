import type { VNode } from "preact";
import { getObjectTags, type ObjectRef } from "../../client/index.ts";
import { objectPath, urlOf } from "../../client/paths.ts";
import type { ReplicationStatus } from "../../contract/replication.ts";
import type { BucketSummary, ObjectInfo } from "../../contract/storage.ts";
import { OwnershipDialog } from "../access/ownership-dialog.tsx";
import { client } from "../lib/api.ts";
import { count, moment } from "../lib/format.ts";
import { readyValue, useResource } from "../lib/resource.ts";
import type { Rights } from "../session/rights.ts";
import { Badge, Notice, type Tone } from "../ui/feedback.tsx";
import { Copyable, type Fact, Facts } from "../ui/values.tsx";
import { MetadataDialog, TagsDialog } from "./edit-dialogs.tsx";
import { LockSection } from "./lock.tsx";
import { Section, type SectionProps } from "./section.tsx";

function copyable(name: string, text: string | null): Fact {
  return [name, text && <Copyable text={text} what={name} />];
}

const REPLICATION: Record<ReplicationStatus, [Tone, string]> = {
  PENDING: ["warn", "Not copied yet"],
  COMPLETED: ["good", "Copied"],
  FAILED: ["bad", "Failed"],
  REPLICA: ["neutral", "A copy from another server"],
};

function ReplicationBadge({ status }: { status: ReplicationStatus }): VNode {
  const [tone, text] = REPLICATION[status];
  return <Badge tone={tone}>{text}</Badge>;
}

function PairsSection({
  pairs,
  ...section
}: Omit<SectionProps, "children"> & { pairs: [string, string][] }): VNode | null {
  if (pairs.length === 0 && !section.editor) return null;
  return (
    <Section {...section}>
      {pairs.length > 0 && <Facts facts={pairs.map(([name, value]) => [name, value || <em>empty</em>])} />}
    </Section>
  );
}

interface DetailsProps {
  bucket: BucketSummary;
  object: ObjectRef;
  info: ObjectInfo;
  rights: Rights | undefined;
}

export function Details({ bucket, object, info, rights }: DetailsProps): VNode {
  const { ownership, checksum } = info;
  // Tags are an extra: the panel is complete without them for someone who may not read them.
  const tags = readyValue(useResource(() => getObjectTags(client, object), [object]));
  const publicUrl = urlOf(client, objectPath({ ...client, s3Path: "" }, object), {
    versionId: object.versionId,
  });
  return (
    <>
      <Section title="Details" editor={null}>
        <Facts
          facts={[
            ["Modified", moment(info.last_modified)],
            ["Size", count(info.size, "byte")],
            ["Replication", info.replication && <ReplicationBadge status={info.replication} />],
            copyable("S3 URI", `s3://${info.bucket}/${info.key}`),
            copyable("Version", info.version_id === "null" ? null : info.version_id),
            copyable("ETag", info.etag),
            copyable("SHA-256", info.sha256),
            copyable(`Sent ${checksum?.algorithm.toUpperCase()}`, checksum?.value ?? null),
          ]}
        />
      </Section>
      {bucket.object_lock && (
        <LockSection version={{ ...object, versionId: info.version_id }} rights={rights} />
      )}
      {(ownership || info.public_reasons.length > 0) && (
        <Section
          title="Access"
          editor={rights?.setAcl && ownership && <OwnershipDialog target={object} current={ownership} />}
        >
          {info.public_reasons.length > 0 && <Notice tone="warn">{info.public_reasons.join(" ")}</Notice>}
          <Facts
            facts={[
              copyable("Public URL", info.public ? publicUrl : null),
              ["Owner", ownership?.owner],
              ["Group", ownership?.group],
              ["Mode", ownership?.mode],
              ["ACL", ownership?.acl !== "private" && ownership?.acl],
            ]}
          />
        </Section>
      )}
      <PairsSection
        title="Metadata"
        pairs={[...Object.entries(info.headers), ...Object.entries(info.metadata)]}
        editor={
          rights?.write &&
          !object.versionId && <MetadataDialog info={info} versioned={bucket.versioning === "Enabled"} />
        }
      />
      <PairsSection
        title="Tags"
        pairs={Object.entries(tags ?? {})}
        editor={rights?.tag && tags && <TagsDialog object={object} tags={tags} />}
      />
    </>
  );
}
