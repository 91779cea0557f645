import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changeBucketSettings, getBucketSettings, setVersioning } from "../../client/index.ts";
import { prefixWarnings } from "../../contract/setting-warnings.ts";
import type { BucketSettings, BucketSummary } from "../../contract/storage.ts";
import { client } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { bytes } from "../lib/format.ts";
import { useResource } from "../lib/resource.ts";
import { Loaded, Notice, Warnings } from "../ui/feedback.tsx";
import { CheckField, LinesField, NumberField } from "../ui/fields.tsx";
import { SaveForm } from "../ui/form.tsx";

const GIB = 1024 ** 3;

export function VersioningForm({
  bucket: { name, versioning, object_lock },
}: {
  bucket: BucketSummary;
}): VNode {
  const [enabled, setEnabled] = useState(versioning === "Enabled");
  async function save(): Promise<void> {
    // A bucket that never kept versions has nothing to suspend.
    if (enabled || versioning) await setVersioning(client, name, enabled ? "Enabled" : "Suspended");
  }
  if (object_lock) return <p>Every version is kept. With Object Lock this cannot be turned off.</p>;
  return (
    <SaveForm what="versioning setting" draft={enabled} save={save}>
      <CheckField
        label="Keep every version"
        hint="Turning it off later keeps the versions made so far."
        value={enabled}
        onChange={setEnabled}
      />
    </SaveForm>
  );
}

export function PackingForm({ settings }: { settings: BucketSettings }): VNode {
  const [draft, bind] = useDraft({ packing: settings.packing, max_ratio: settings.max_ratio });
  return (
    <SaveForm
      what="packing settings"
      draft={draft}
      save={() => changeBucketSettings(client, settings.bucket, draft)}
    >
      <CheckField label="Store files as deltas, or compressed" {...bind("packing")} />
      <NumberField
        label="Max ratio"
        hint="From 0 to 1. A delta larger than this share of its file is dropped, and the file stays whole."
        placeholder={`${settings.default_max_ratio} (the default)`}
        max={1}
        step="any"
        {...bind("max_ratio")}
      />
    </SaveForm>
  );
}

export function QuotaForm({ settings, used }: { settings: BucketSettings; used: number | undefined }): VNode {
  const [quota, setQuota] = useState(settings.quota_bytes === null ? null : settings.quota_bytes / GIB);
  const quota_bytes = quota === null ? null : Math.round(quota * GIB);
  return (
    <SaveForm
      what="quota"
      draft={quota}
      save={() => changeBucketSettings(client, settings.bucket, { quota_bytes })}
    >
      <NumberField
        label="Limit (GiB)"
        hint={used !== undefined && `${bytes(used)} in use.`}
        placeholder="No limit"
        step="any"
        value={quota}
        onChange={setQuota}
      />
    </SaveForm>
  );
}

function PrefixesForm({ settings }: { settings: BucketSettings }): VNode {
  const [prefixes, setPrefixes] = useState(settings.public_prefixes);
  return (
    <SaveForm
      what="public prefixes"
      draft={prefixes}
      save={() => changeBucketSettings(client, settings.bucket, { public_prefixes: prefixes })}
    >
      <LinesField
        label="Folders"
        hint="One a line. A lone / opens the whole bucket."
        placeholder="downloads/"
        value={prefixes}
        onChange={setPrefixes}
      />
      <Warnings
        about={prefixWarnings(
          "public",
          prefixes.map((prefix) => prefix.replace(/^\//, "")),
        )}
      />
      {prefixes.includes("/") && (
        <Notice tone="warn">Everyone on the internet can list and read the whole bucket.</Notice>
      )}
    </SaveForm>
  );
}

export function PublicForm({ bucket }: { bucket: string }): VNode {
  const loaded = useResource(() => getBucketSettings(client, bucket), [bucket]);
  return <Loaded from={loaded}>{(settings) => <PrefixesForm settings={settings} />}</Loaded>;
}
