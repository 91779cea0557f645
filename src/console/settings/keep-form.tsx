import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { changeBucketSettings } from "../../client/index.ts";
import { type KeepRule, MAX_KEPT } from "../../contract/expiry.ts";
import { keepWarnings } from "../../contract/setting-warnings.ts";
import type { BucketSettings } from "../../contract/storage.ts";
import { client } from "../lib/api.ts";
import { Warnings } from "../ui/feedback.tsx";
import { NumberField, SelectField, TextField } from "../ui/fields.tsx";
import { SaveForm } from "../ui/form.tsx";
import { ListEditor } from "../ui/list-editor.tsx";
import { confirmExpiryRules } from "./expiry-preview.tsx";

type Draft = Pick<KeepRule, "prefix" | "by"> & Record<"count" | "min_age_days", number | null>;

const BLANK: Draft = { prefix: "", count: 10, by: "folder", min_age_days: 1 };

const RELEASES = [
  ["folder", "Each folder below the prefix"],
  ["object", "Each file"],
] as const;

export function KeepForm({ settings: { bucket, keep_newest } }: { settings: BucketSettings }): VNode {
  const [drafts, setDrafts] = useState<Draft[]>(keep_newest);
  const change = {
    keep_newest: drafts.map((rule) => ({
      ...rule,
      count: rule.count ?? 0,
      min_age_days: rule.min_age_days ?? 0,
    })),
  };
  return (
    <SaveForm
      what="rules for the newest releases"
      draft={drafts}
      agrees={() => confirmExpiryRules(bucket, change)}
      save={() => changeBucketSettings(client, bucket, change)}
    >
      <ListEditor
        noun="prefix"
        blank={BLANK}
        empty="No rules: every release stays."
        value={drafts}
        onChange={setDrafts}
      >
        {(bind, rule) => (
          <>
            <div class="columns">
              <TextField label="Prefix" placeholder="The whole bucket" {...bind("prefix")} />
              <SelectField label="One release is" options={RELEASES} {...bind("by")} />
            </div>
            <Warnings about={keepWarnings([rule])} />
            <div class="columns">
              <NumberField label="Keep the newest" required min={1} max={MAX_KEPT} {...bind("count")} />
              <NumberField label="And all younger than (days)" step="any" {...bind("min_age_days")} />
            </div>
          </>
        )}
      </ListEditor>
    </SaveForm>
  );
}
