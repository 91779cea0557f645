import type { VNode } from "preact";
import type { ObjectInfo, Storage } from "../../contract/storage.ts";
import { deltaspaceLink, fileLink } from "../buckets/links.ts";
import { bytes, count, percent, savedShare } from "../lib/format.ts";
import { Badge } from "../ui/feedback.tsx";
import { Facts, Legend, SizeBar } from "../ui/values.tsx";

function FormBadge({ storage: { form, reason } }: { storage: Storage }): VNode {
  if (form === "delta") return <Badge tone="good">Delta</Badge>;
  if (form === "reference") return <Badge>Reference</Badge>;
  return reason === "pending" ? <Badge tone="warn">Packing</Badge> : <Badge>Whole</Badge>;
}

/** Shown only to users who may see the bucket's stats, because it reveals facts about other files. */
export function StorageSection({ info: { bucket, size, storage } }: { info: ObjectInfo }): VNode {
  const { reference, dependents, copies, compressed, stored_size } = storage;
  const space = reference?.id ?? (dependents > 0 ? storage.content_id : null);
  const referenceLink = reference?.key && (
    <a class="key" href={fileLink(bucket, reference.key, reference.version_id)}>
      {reference.key}
      {reference.version_id && " (an earlier version)"}
    </a>
  );
  return (
    <section aria-label="Storage">
      <div class="row spread">
        <h3>
          {reference || compressed ? `${percent(savedShare(size, stored_size))} saved` : "Stored in full"}
        </h3>
        <FormBadge storage={storage} />
      </div>
      <SizeBar original={size} stored={stored_size} />
      <Legend
        entries={[
          ["original", `Original ${bytes(size)}`],
          ["stored", `Stored ${bytes(stored_size)}`],
        ]}
      />
      {!reference && <small>{storage.explanation}</small>}
      <Facts
        facts={[
          ["Reference", reference && (referenceLink ?? "A deleted or hidden file")],
          ["Needed by", dependents > 0 && count(dependents, "delta")],
          ["Shared with", copies > 1 && count(copies - 1, "identical file")],
          ["Deltaspace", space && <a href={deltaspaceLink(bucket, space)}>Show</a>],
        ]}
      />
    </section>
  );
}
