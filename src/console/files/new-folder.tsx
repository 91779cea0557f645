import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { upload } from "../../client/index.ts";
import { folderLink } from "../buckets/links.ts";
import { client } from "../lib/api.ts";
import { navigate } from "../lib/router.ts";
import { FormDialog } from "../ui/dialog.tsx";
import { TextField } from "../ui/fields.tsx";

export function NewFolderDialog({ bucket, prefix }: { bucket: string; prefix: string }): VNode {
  const [name, setName] = useState("");

  async function create(): Promise<string> {
    const path = name.trim().split("/").filter(Boolean).join("/");
    if (!path) throw new Error("Give the folder a name.");
    const key = `${prefix}${path}/`;
    await upload(client, { bucket, key }, "");
    navigate(folderLink(bucket, key));
    return `Created ${path}.`;
  }

  return (
    <FormDialog title="New folder" action="Create folder" onSubmit={create}>
      <TextField label="Name" required value={name} onChange={setName} />
    </FormDialog>
  );
}
