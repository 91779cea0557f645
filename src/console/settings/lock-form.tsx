import type { VNode } from "preact";
import { getLockConfiguration, setLockConfiguration, setVersioning } from "../../client/index.ts";
import {
  daysOf,
  type LockConfiguration,
  MAX_RETENTION_DAYS,
  type Period,
  type RetentionMode,
} from "../../contract/object-lock.ts";
import type { BucketSummary } from "../../contract/storage.ts";
import { client } from "../lib/api.ts";
import { type Binding, useDraft } from "../lib/draft.ts";
import { useResource } from "../lib/resource.ts";
import { Button } from "../ui/button.tsx";
import { confirmFirst } from "../ui/dialog.tsx";
import { Loaded, Notice } from "../ui/feedback.tsx";
import { NumberField, type Options, SelectField } from "../ui/fields.tsx";
import { SaveForm } from "../ui/form.tsx";

export const MODES: Options<RetentionMode | null> = [
  [null, "None"],
  ["GOVERNANCE", "Governance: admins can lift it"],
  ["COMPLIANCE", "Compliance: nobody can lift it"],
];

interface DaysProps extends Binding<Period | undefined> {
  label: string;
  hint?: string;
  required?: boolean;
}

/** A period that was set in years stays so unless it is edited. */
export function DaysField({ value, onChange, ...field }: DaysProps): VNode {
  return (
    <NumberField
      {...field}
      min={1}
      max={MAX_RETENTION_DAYS}
      value={value ? daysOf(value) : null}
      onChange={(days) => onChange(days === null ? undefined : { days })}
    />
  );
}

export const EVENT_HOLD = {
  label: "Event hold (days)",
  hint: "Optional. Keeps a version until the hold is released, and then for this long.",
};

function DefaultForm({ bucket, saved }: { bucket: string; saved: LockConfiguration | null }): VNode {
  const rule = saved?.defaultRetention;
  const [draft, bind] = useDraft({
    mode: rule?.mode ?? null,
    period: rule?.period,
    eventHold: rule?.eventHold,
  });
  const { mode } = draft;
  const defaultRetention = mode ? { ...draft, mode } : undefined;
  return (
    <SaveForm
      what="default retention"
      draft={defaultRetention}
      save={() => setLockConfiguration(client, bucket, { defaultRetention })}
    >
      <SelectField
        label="Default retention"
        hint="Applies to new versions."
        options={MODES}
        {...bind("mode")}
      />
      {mode && (
        <>
          <DaysField label="Keep for (days)" required={!draft.eventHold} {...bind("period")} />
          <DaysField {...EVENT_HOLD} {...bind("eventHold")} />
        </>
      )}
      {mode === "COMPLIANCE" && (
        <Notice tone="warn">
          Until its time is over, not even root can delete a version, or this bucket.
        </Notice>
      )}
    </SaveForm>
  );
}

function DefaultRetention({ bucket }: { bucket: string }): VNode {
  const loaded = useResource(() => getLockConfiguration(client, bucket), [bucket]);
  return <Loaded from={loaded}>{(saved) => <DefaultForm bucket={bucket} saved={saved} />}</Loaded>;
}

export function LockForm({ bucket: { name, versioning, object_lock } }: { bucket: BucketSummary }): VNode {
  if (object_lock) return <DefaultRetention bucket={name} />;
  const enable = (): void =>
    confirmFirst({
      title: "Turn on Object Lock?",
      consequence:
        "It also turns on versioning, and neither can ever be turned off. No file is locked by this alone.",
      action: "Turn on",
      async run() {
        if (versioning !== "Enabled") await setVersioning(client, name, "Enabled");
        await setLockConfiguration(client, name);
        return "Turned on Object Lock.";
      },
    });
  return (
    <div class="actions">
      <Button icon="shield" onClick={enable}>
        Turn on Object Lock
      </Button>
    </div>
  );
}
