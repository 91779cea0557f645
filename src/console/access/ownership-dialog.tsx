import type { VNode } from "preact";
import type { OwnershipChange } from "../../contract/access.ts";
import type { OwnershipInfo } from "../../contract/storage.ts";
import { send } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { FormDialog } from "../ui/dialog.tsx";
import { TextField } from "../ui/fields.tsx";

interface OwnershipDialogProps {
  target: { bucket: string; key?: string; versionId?: string | undefined };
  current: OwnershipInfo;
}

export function OwnershipDialog({
  target: { bucket, key, versionId },
  current,
}: OwnershipDialogProps): VNode {
  const [draft, bind] = useDraft({ ...current, group: current.group ?? "" });

  async function save(): Promise<string> {
    const group = draft.group.trim() || null;
    // Only what changed is sent, since each part needs a right of its own.
    const change: OwnershipChange = {
      ...(draft.owner !== current.owner && { owner: draft.owner }),
      ...(group !== current.group && { group }),
      ...(draft.mode !== current.mode && { mode: draft.mode }),
      bucket,
      key,
      version_id: versionId,
    };
    await send("PATCH", ["ownership"], change);
    return "Saved the owner and mode.";
  }

  return (
    <FormDialog title="Owner and mode" action="Save" onSubmit={save}>
      <TextField label="Owner" required {...bind("owner")} />
      <TextField label="Group" placeholder="None" {...bind("group")} />
      <TextField
        label="Mode"
        hint="Three octal digits, such as 750: the owner, the group, and others who are signed in."
        required
        {...bind("mode")}
      />
    </FormDialog>
  );
}
