import type { VNode } from "preact";
import { deleteBucket, listVersions } from "../../client/index.ts";
import { removeAll } from "../files/remove.ts";
import { client } from "../lib/api.ts";
import { useDraft } from "../lib/draft.ts";
import { link, navigate } from "../lib/router.ts";
import { FormDialog } from "../ui/dialog.tsx";
import { CheckField, TextField } from "../ui/fields.tsx";

export function DeleteBucketDialog({ bucket }: { bucket: string }): VNode {
  const [draft, bind] = useDraft({ name: "", withFiles: false });

  async function remove(): Promise<string> {
    if (draft.name.trim() !== bucket) throw new Error(`Type ${bucket} to confirm.`);
    if (draft.withFiles) await removeAll(bucket, listVersions(client, bucket));
    await deleteBucket(client, bucket);
    navigate(link(["buckets"]));
    return `Deleted ${bucket}.`;
  }

  return (
    <FormDialog title={`Delete ${bucket}?`} action="Delete bucket" danger onSubmit={remove}>
      <TextField label="Type the bucket's name" required {...bind("name")} />
      <CheckField
        label="Also delete every file and version in it"
        hint="This cannot be undone."
        {...bind("withFiles")}
      />
    </FormDialog>
  );
}
