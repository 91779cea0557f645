import type { VNode } from "preact";
import { count } from "../lib/format.ts";
import { readyValue } from "../lib/resource.ts";
import { link, usePlace } from "../lib/router.ts";
import { LinkButton } from "../ui/button.tsx";
import { Notice } from "../ui/feedback.tsx";
import { useMaintenanceStatus } from "./status.ts";

/** What an administrator must not miss, above every page. */
export function Alarms(): VNode | null {
  const status = readyValue(useMaintenanceStatus());
  const there = usePlace().segments[0] === "integrity";
  if (!status) return null;
  const action = there ? undefined : <LinkButton href={link(["integrity"])}>Review</LinkButton>;
  const missing = status.encryption.keys.filter(({ role }) => role === "missing");

  return (
    <>
      {status.halted && (
        <Notice tone="bad" title="The index is halted, and S3 answers 503" action={action}>
          {status.halted}
        </Notice>
      )}
      {status.damaged_contents > 0 && (
        <Notice
          tone="bad"
          title={`Damage in ${count(status.damaged_contents, "stored file")}`}
          action={action}
        >
          Damaged bytes are never served. Uploading the same file again heals them.
        </Notice>
      )}
      {status.index.warning && (
        <Notice tone="warn" title="The index is nearly full">
          {status.index.warning}
        </Notice>
      )}
      {status.unknown_settings.map(({ name, nearest }) => (
        <Notice key={name} tone="warn" title={`${name} is not a setting, and is ignored`}>
          The nearest is {nearest}.
        </Notice>
      ))}
      {missing.length > 0 && (
        <Notice tone="bad" title="An encryption key is missing" action={action}>
          Stored data needs key {missing.map(({ key_id }) => key_id).join(", ")}. Add it to
          VARVE_OLD_ENCRYPTION_KEYS.
        </Notice>
      )}
    </>
  );
}
