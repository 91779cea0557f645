import type { VNode } from "preact";
import {
  headObject,
  type ObjectLock,
  type ObjectRef,
  type Retention,
  setLegalHold,
  setRetention,
} from "../../client/index.ts";
import { describePeriod } from "../../contract/object-lock.ts";
import { client } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { moment } from "../lib/format.ts";
import { readyValue, useResource } from "../lib/resource.ts";
import type { Rights } from "../session/rights.ts";
import { DaysField, EVENT_HOLD, MODES } from "../settings/lock-form.tsx";
import { FormDialog } from "../ui/dialog.tsx";
import { Badge, Notice } from "../ui/feedback.tsx";
import { CheckField, SelectField, TextField } from "../ui/fields.tsx";
import { Facts } from "../ui/values.tsx";
import { Section } from "./section.tsx";

interface LockProps {
  /** Names its version, so that a newer one is never locked in its place. */
  version: ObjectRef;
  rights: Rights | undefined;
}

function inForce({ retention }: ObjectLock): Retention | undefined {
  return retention?.until && retention.until > new Date() ? retention : undefined;
}

function LockDialog({ version, rights, lock }: LockProps & { lock: ObjectLock }): VNode {
  const current = inForce(lock);
  const saved = {
    mode: current?.mode ?? null,
    day: current?.until?.toISOString().slice(0, 10) ?? "",
    eventHold: current?.eventHold || undefined,
  };
  const [draft, bind] = useDraft({ ...saved, legalHold: lock.legalHold ?? false, bypassGovernance: false });
  const { mode, day, eventHold, legalHold } = draft;

  async function save(): Promise<string> {
    if (mode !== saved.mode || day !== saved.day || eventHold !== saved.eventHold) {
      const until = day && day !== saved.day ? new Date(`${day}T23:59:59Z`) : current?.until;
      await setRetention(
        client,
        version,
        mode && { mode, until, eventHold: eventHold ?? (saved.eventHold && false) },
        draft,
      );
    }
    if (legalHold !== (lock.legalHold ?? false)) await setLegalHold(client, version, legalHold);
    return "Saved the lock.";
  }

  return (
    <FormDialog title="Lock" action="Save" draft={draft} onSubmit={save}>
      {rights?.retain && (
        <>
          <SelectField
            label="Retention"
            options={MODES.filter(([option]) => saved.mode !== "COMPLIANCE" || option === saved.mode)}
            {...bind("mode")}
          />
          {mode && (
            <>
              <TextField type="date" label="Keep through (UTC)" required={!eventHold} {...bind("day")} />
              <DaysField
                {...EVENT_HOLD}
                {...(saved.eventHold && { hint: "Empty it to release the hold." })}
                {...bind("eventHold")}
              />
            </>
          )}
          {mode === "COMPLIANCE" && (
            <Notice tone="warn">Nobody can shorten or remove it, not even root.</Notice>
          )}
          {saved.mode === "GOVERNANCE" && rights.bypass && (
            <CheckField
              label="Bypass governance"
              hint="Needed to shorten or remove the retention, or to change its mode."
              {...bind("bypassGovernance")}
            />
          )}
        </>
      )}
      {rights?.hold && (
        <CheckField
          label="Legal hold"
          hint="Keeps this version until the hold is lifted."
          {...bind("legalHold")}
        />
      )}
    </FormDialog>
  );
}

export function LockSection({ version, rights }: LockProps): VNode | null {
  const lock = readyValue(
    useResource(() => headObject(client, version), [version.bucket, version.key, version.versionId]),
  );
  if (!lock) return null;
  const { mode, until, eventHold } = inForce(lock) ?? {};
  const mayEdit = rights?.retain || rights?.hold;
  return (
    <Section title="Lock" editor={mayEdit && <LockDialog version={version} rights={rights} lock={lock} />}>
      <Facts
        facts={[
          ["This version", mode || lock.legalHold ? <Badge tone="good">Locked</Badge> : "Not locked"],
          ["Mode", mode && (mode === "COMPLIANCE" ? "Compliance" : "Governance")],
          [eventHold ? "At least until" : "Until", until && moment(until)],
          ["Event hold", eventHold && `Until ${describePeriod(eventHold)} after its release`],
          ["Legal hold", lock.legalHold && "On"],
        ]}
      />
    </Section>
  );
}
