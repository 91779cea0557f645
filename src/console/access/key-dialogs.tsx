import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { CreatedKey, KeyRotation, NewKey } from "../../contract/access.ts";
import { send } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { FormDialog } from "../ui/dialog.tsx";
import { SelectField, TextField } from "../ui/fields.tsx";
import { SecretDialog } from "./secret-dialog.tsx";

const OVERLAPS = [
  [0, "At once"],
  [3600, "In 1 hour"],
  [86_400, "In 1 day"],
  [604_800, "In 7 days"],
] as const;

async function issue(route: string[], request: NewKey | KeyRotation): Promise<VNode> {
  const key = await send<CreatedKey>("POST", route, request);
  return <SecretDialog id={key.access_key_id} secret={key.secret_access_key} />;
}

export function NewKeyDialog({ route }: { route: string[] }): VNode {
  const [{ description, expires }, bind] = useDraft({ description: "", expires: "" });
  return (
    <FormDialog
      title="Create an access key"
      action="Create key"
      onSubmit={() => issue(route, { description, expires_at: expires || null })}
    >
      <TextField label="Description" placeholder="What uses it" {...bind("description")} />
      <TextField
        label="Expires on"
        hint="At the start of that day, UTC. Empty means never."
        type="date"
        {...bind("expires")}
      />
    </FormDialog>
  );
}

export function RotateKeyDialog({ route }: { route: string[] }): VNode {
  const [overlap, setOverlap] = useState(86_400);
  return (
    <FormDialog
      title="Rotate this key"
      action="Rotate"
      onSubmit={() => issue([...route, "rotate"], { overlap_seconds: overlap })}
    >
      <SelectField
        label="The old key expires"
        hint="Until then both keys work, so that clients can move over."
        options={OVERLAPS}
        value={overlap}
        onChange={setOverlap}
      />
    </FormDialog>
  );
}
