import type { ComponentChildren, VNode } from "preact";
import type { ObjectInfo } from "../../contract/storage.ts";
import { modeOf, moment, number } from "../lib/format.ts";
import { Copyable, type Fact, Facts } from "../ui/values.tsx";

function copyable(name: string, text: string | null): Fact {
  return [name, text && <Copyable text={text} what={name} />];
}

interface DetailsProps {
  info: ObjectInfo;
  tags: Record<string, string>;
  action: ComponentChildren;
}

export function Details({ info, tags, action }: DetailsProps): VNode {
  const { ownership, checksum } = info;
  const { "content-type": type, ...headers } = info.headers;
  const lists = {
    Metadata: [...Object.entries(headers), ...Object.entries(info.metadata)],
    Tags: Object.entries(tags),
  };
  return (
    <>
      <section aria-label="Details">
        <div class="row spread">
          <h3>Details</h3>
          {action}
        </div>
        <Facts
          facts={[
            ["Modified", moment(info.last_modified)],
            ["Size", `${number(info.size)} bytes`],
            ["Type", type],
            ["Owner", ownership?.owner],
            ["Group", ownership?.group],
            ["Mode", ownership && modeOf(ownership)],
            copyable("S3 URI", `s3://${info.bucket}/${info.key}`),
            copyable("Version", info.version_id === "null" ? null : info.version_id),
            copyable("ETag", info.etag),
            copyable("SHA-256", info.sha256),
            copyable(`Sent ${checksum?.algorithm.toUpperCase()}`, checksum?.value ?? null),
          ]}
        />
      </section>
      {Object.entries(lists)
        .filter(([, pairs]) => pairs.length > 0)
        .map(([title, pairs]) => (
          <section key={title} aria-label={title}>
            <h3>{title}</h3>
            <Facts facts={pairs.map(([name, value]) => [name, value || <em>empty</em>])} />
          </section>
        ))}
    </>
  );
}
