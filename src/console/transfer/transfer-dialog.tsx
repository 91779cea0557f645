import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { BucketSummary } from "../../contract/storage.ts";
import { objectLink } from "../buckets/links.ts";
import { loadBuckets } from "../buckets/load.ts";
import { type Chosen, commonFolder, labelOf, subjectOf } from "../files/selection.ts";
import { useDraft } from "../lib/draft.ts";
import { readyValue, useResource } from "../lib/resource.ts";
import { navigate, usePlace } from "../lib/router.ts";
import type { Rights } from "../session/rights.ts";
import { Button, type ButtonKind } from "../ui/button.tsx";
import { FormDialog, openDialog } from "../ui/dialog.tsx";
import { SelectField, TextField } from "../ui/fields.tsx";
import { planTransfers } from "./batch.ts";
import { ProgressDialog, VERBS, type Verb } from "./progress-dialog.tsx";

interface TransferProps {
  bucket: BucketSummary;
  chosen: Chosen[];
}

/** What was typed, as a path. What was offered is kept as it is, however odd a key it comes from. */
function tidied(typed: string, offered: string): string {
  if (typed === offered) return typed;
  const names = typed.split("/").map((name) => name.trim());
  if (names.includes(".") || names.includes(".."))
    throw new Error("Write the path in full, without . or .. in it.");
  return names.filter(Boolean).join("/");
}

function TransferDialog({ verb, bucket, chosen }: TransferProps & { verb: Verb }): VNode {
  const [only] = chosen.length === 1 ? chosen : [];
  const offered = { bucket: bucket.name, folder: commonFolder(chosen), name: only ? labelOf(only.key) : "" };
  const [draft, bind] = useDraft(offered);
  const buckets = readyValue(useResource(loadBuckets)) ?? [bucket];
  const openKey = usePlace().query.get("key");
  const [controller] = useState(new AbortController());
  useEffect(() => () => controller.abort(), []);
  const { move } = VERBS[verb];

  async function start(): Promise<VNode> {
    const folder = tidied(draft.folder, offered.folder).replace(/[^/]$/, "$&/");
    const name = only ? tidied(draft.name, offered.name) : null;
    if (name === "") throw new Error("Give it a name.");
    // Without its slash, "old/" would name a file "old" beside the folder that was meant.
    if (only?.kind === "file" && draft.name.trim().endsWith("/"))
      throw new Error("That is a folder. Add the file's name after the slash.");
    const transfers = await planTransfers(
      bucket.name,
      chosen,
      { bucket: draft.bucket, folder, name },
      controller.signal,
    );
    const followed = move && transfers.find(({ from }) => from.key === openKey);
    return (
      <ProgressDialog
        verb={verb}
        transfers={transfers}
        versioned={buckets.some((other) => other.name === draft.bucket && other.versioning === "Enabled")}
        onComplete={() => followed && navigate(objectLink(followed.to), { replace: true })}
      />
    );
  }

  return (
    <FormDialog title={`${verb} ${subjectOf(chosen)}`} action={verb} onSubmit={start}>
      {verb !== "Rename" && (
        <>
          <SelectField
            label="To bucket"
            options={buckets.map(({ name }) => [name, name])}
            {...bind("bucket")}
          />
          <TextField label="Folder" placeholder="The top of the bucket" {...bind("folder")} />
        </>
      )}
      {only && <TextField label="Name" required {...bind("name")} />}
      <p class="muted">
        {move
          ? "Metadata, tags, ACL and mode are kept."
          : "Metadata and tags are kept. Access is that of a new upload."}
        {move && bucket.versioning && " Old versions stay under the old name."}
      </p>
    </FormDialog>
  );
}

export function TransferButtons({
  rights,
  look = "plain",
  ...props
}: TransferProps & { rights: Rights; look?: ButtonKind }): VNode {
  const movable = rights.read && rights.delete;
  const offers: [Verb, boolean][] = [
    ["Rename", movable && rights.write && props.chosen.length === 1],
    ["Move", movable],
    ["Copy", rights.read],
  ];
  return (
    <>
      {offers.map(
        ([verb, offered]) =>
          offered && (
            <Button
              key={verb}
              kind={look}
              onClick={() => openDialog(<TransferDialog verb={verb} {...props} />)}
            >
              {verb}
            </Button>
          ),
      )}
    </>
  );
}
