import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { prefixWarnings } from "../../contract/setting-warnings.ts";
import type { Binder } from "../lib/draft.ts";
import { Warnings } from "../ui/feedback.tsx";
import { CheckField, NumberField, TextField } from "../ui/fields.tsx";
import { SaveForm } from "../ui/form.tsx";
import { ListEditor } from "../ui/list-editor.tsx";
import type { DocumentFormProps } from "./document.tsx";
import { confirmExpiryRules } from "./expiry-preview.tsx";
import { type LifecycleRule, readLifecycle, writeLifecycle } from "./lifecycle.ts";

const BLANK: LifecycleRule = {
  id: "",
  enabled: true,
  prefix: "",
  tags: [],
  largerThan: null,
  smallerThan: null,
  expireDays: null,
  expireDate: "",
  removeMarkers: false,
  noncurrentDays: null,
  keepVersions: null,
  abortDays: null,
};

function RuleFields({ bind, rule }: { bind: Binder<LifecycleRule>; rule: LifecycleRule }): VNode {
  const [filtered] = useState(rule.tags.length > 0 || rule.largerThan !== null || rule.smallerThan !== null);
  return (
    <>
      <div class="columns">
        <TextField label="Name" {...bind("id")} />
        <TextField label="Prefix" placeholder="The whole bucket" {...bind("prefix")} />
      </div>
      <Warnings about={prefixWarnings("lifecycle", [rule.prefix])} />
      <div class="columns">
        <NumberField label="Delete files after (days)" min={1} {...bind("expireDays")} />
        <TextField label="Or on a date" type="date" {...bind("expireDate")} />
      </div>
      <div class="columns">
        <NumberField label="Delete old versions after (days)" min={1} {...bind("noncurrentDays")} />
        <NumberField label="But keep the newest (versions)" min={1} {...bind("keepVersions")} />
      </div>
      <NumberField label="Abort unfinished uploads after (days)" min={1} {...bind("abortDays")} />
      <CheckField label="Remove delete markers that hide nothing" {...bind("removeMarkers")} />
      <CheckField label="Enabled" {...bind("enabled")} />
      <details open={filtered}>
        <summary>Limit by size or tag</summary>
        <div class="stack">
          <div class="columns">
            <NumberField label="Larger than (bytes)" {...bind("largerThan")} />
            <NumberField label="Smaller than (bytes)" {...bind("smallerThan")} />
          </div>
          <ListEditor
            noun="tag"
            blank={{ key: "", value: "" }}
            empty="Files with any tags."
            {...bind("tags")}
          >
            {(bindTag) => (
              <div class="columns">
                <TextField label="Key" {...bindTag("key")} />
                <TextField label="Value" {...bindTag("value")} />
              </div>
            )}
          </ListEditor>
        </div>
      </details>
    </>
  );
}

export function LifecycleForm({ bucket, text, save }: DocumentFormProps): VNode {
  const [rules, setRules] = useState(() => readLifecycle(text));
  return (
    <SaveForm
      what="lifecycle rules"
      draft={rules}
      agrees={() => confirmExpiryRules(bucket, { lifecycle: writeLifecycle(rules) })}
      save={() => save(writeLifecycle(rules))}
    >
      <ListEditor
        noun="rule"
        blank={BLANK}
        empty="No rules: files stay until they are deleted."
        value={rules}
        onChange={setRules}
      >
        {(bind, rule) => <RuleFields bind={bind} rule={rule} />}
      </ListEditor>
    </SaveForm>
  );
}
