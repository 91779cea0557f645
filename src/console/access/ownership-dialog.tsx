import type { VNode } from "preact";
import { setAcl } from "../../client/index.ts";
import type { OwnershipChange } from "../../contract/access.ts";
import type { OwnershipInfo } from "../../contract/storage.ts";
import { client, send } from "../lib/api.ts";
import { type Binding, useDraft } from "../lib/draft.ts";
import { FormDialog } from "../ui/dialog.tsx";
import { Notice } from "../ui/feedback.tsx";
import { SelectField, TextField } from "../ui/fields.tsx";

/** What each canned ACL adds, on a bucket and on a file. Null where it adds nothing, and so is not offered. */
const ACLS: [acl: string, onBucket: string | null, onFile: string | null][] = [
  ["private", "Adds no rights.", "Adds no rights."],
  [
    "authenticated-read",
    "Everyone who is signed in can list the bucket.",
    "Everyone who is signed in can download the file.",
  ],
  [
    "public-read",
    "Anyone on the internet can list the bucket.",
    "Anyone on the internet can download the file.",
  ],
  [
    "public-read-write",
    "Anyone on the internet can list the bucket, and add, replace and delete files.",
    null,
  ],
];

function AclField({
  isFile,
  saved,
  ...binding
}: Binding<string> & { isFile: boolean; saved: string }): VNode {
  const effects = new Map(ACLS.map(([acl, onBucket, onFile]) => [acl, isFile ? onFile : onBucket]));
  const offered = new Set([...effects.keys()].filter((acl) => effects.get(acl))).add(saved);
  const effect = effects.get(binding.value);
  const isPublic = effect && binding.value.startsWith("public-");
  return (
    <>
      <SelectField
        label="ACL"
        hint={!isPublic && effect}
        options={[...offered].map((acl) => [acl, acl])}
        {...binding}
      />
      {isPublic && <Notice tone="warn">{effect}</Notice>}
    </>
  );
}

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
    const change: Partial<OwnershipChange> = {
      ...(draft.owner !== current.owner && { owner: draft.owner }),
      ...(group !== current.group && { group }),
      ...(draft.mode !== current.mode && { mode: draft.mode }),
    };
    // The ACL goes first: whoever gives a file away may no longer change it.
    if (draft.acl !== current.acl) await setAcl(client, { bucket, key, versionId }, draft.acl);
    if (Object.keys(change).length > 0)
      await send("PATCH", ["ownership"], { ...change, bucket, key, version_id: versionId });
    return "Saved the access settings.";
  }

  return (
    <FormDialog title="Access" action="Save" draft={draft} onSubmit={save}>
      <AclField isFile={key !== undefined} saved={current.acl} {...bind("acl")} />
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
