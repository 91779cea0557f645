import type { VNode } from "preact";
import { createBucket, setVersioning } from "../../client/index.ts";
import { client } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { navigate } from "../lib/router.ts";
import { useSession } from "../session/session.ts";
import { Button } from "../ui/button.tsx";
import { FormDialog, openDialog } from "../ui/dialog.tsx";
import { CheckField, TextField } from "../ui/fields.tsx";
import { folderLink } from "./links.ts";

function NewBucketDialog(): VNode {
  const [draft, bind] = useDraft({ name: "", versioned: false, objectLock: false });

  async function create(): Promise<string> {
    const name = draft.name.trim();
    await createBucket(client, name, { objectLock: draft.versioned && draft.objectLock });
    if (draft.versioned) await setVersioning(client, name, "Enabled");
    navigate(folderLink(name));
    return `Created ${name}.`;
  }

  return (
    <FormDialog title="New bucket" action="Create bucket" onSubmit={create}>
      <TextField
        label="Name"
        hint="3 to 63 lower-case letters, digits, dots and dashes."
        placeholder="releases"
        required
        {...bind("name")}
      />
      <CheckField
        label="Keep every version"
        hint="Overwritten and deleted files can be restored. Similar versions cost little."
        {...bind("versioned")}
      />
      {draft.versioned && (
        <CheckField
          label="Object Lock"
          hint="Lets versions be locked against deletion. It cannot be turned off."
          {...bind("objectLock")}
        />
      )}
    </FormDialog>
  );
}

export function NewBucketButton(): VNode | null {
  if (!useSession().may_create_buckets) return null;
  return (
    <Button kind="primary" icon="plus" onClick={() => openDialog(<NewBucketDialog />)}>
      New bucket
    </Button>
  );
}
