import type { VNode } from "preact";
import { useState } from "preact/hooks";
import { type ObjectInfo, type ObjectRef, setObjectTags } from "../../client/index.ts";
import { client } from "../lib/api.ts";
import { binderOf, useDraft } from "../lib/draft.ts";
import { replaceMetadata } from "../transfer/copy.ts";
import { FormDialog } from "../ui/dialog.tsx";
import { TextField } from "../ui/fields.tsx";
import { type Pair, PairsField, recordOf } from "../ui/pairs-field.tsx";

const CONTENT_HEADERS = [
  ["content-type", "Content-Type"],
  ["cache-control", "Cache-Control"],
  ["content-disposition", "Content-Disposition"],
  ["content-encoding", "Content-Encoding"],
  ["content-language", "Content-Language"],
  ["expires", "Expires"],
] as const;

export function TagsDialog({ object, tags }: { object: ObjectRef; tags: Record<string, string> }): VNode {
  const [pairs, setPairs] = useState(Object.entries(tags));

  async function save(): Promise<string> {
    await setObjectTags(client, object, recordOf(pairs));
    return "Saved the tags.";
  }

  return (
    <FormDialog title="Tags" action="Save" draft={pairs} onSubmit={save}>
      <p class="muted">Up to 10. Policies and lifecycle rules may depend on them.</p>
      <PairsField noun="tag" value={pairs} onChange={setPairs} />
    </FormDialog>
  );
}

/** Drops the `x-amz-meta-` that people tend to type, unless the stored name really starts with it. */
function storedName(typed: string, { metadata }: ObjectInfo): string {
  const name = typed.trim().toLowerCase();
  return Object.hasOwn(metadata, name) ? name : name.replace(/^x-amz-meta-/, "");
}

export function MetadataDialog({ info, versioned }: { info: ObjectInfo; versioned: boolean }): VNode {
  const blanks = Object.fromEntries(CONTENT_HEADERS.map(([name]) => [name, ""]));
  const [draft, bind] = useDraft({
    headers: { ...blanks, ...info.headers },
    pairs: Object.entries(info.metadata),
  });
  const bindHeader = binderOf(bind("headers"));

  async function save(): Promise<string> {
    const pairs = draft.pairs.map(([name, value]): Pair => [storedName(name, info), value]);
    const headers = Object.fromEntries(Object.entries(draft.headers).filter(([, value]) => value.trim()));
    await replaceMetadata(info, { headers, metadata: recordOf(pairs) });
    return "Saved the metadata.";
  }

  return (
    <FormDialog title="Metadata" action="Save" wide draft={draft} onSubmit={save}>
      <p class="muted">
        Saving {versioned ? "makes a new version of the file" : "gives the file a new date"}. Its bytes, tags,
        ACL and mode stay.
      </p>
      <div class="columns">
        {CONTENT_HEADERS.map(([name, label]) => (
          <TextField key={name} label={label} {...bindHeader(name)} />
        ))}
      </div>
      <PairsField noun="entry" {...bind("pairs")} />
    </FormDialog>
  );
}
