import type { VNode } from "preact";
import type { FileEntry, FileOrder } from "../../client/index.ts";
import type { BucketSummary } from "../../contract/storage.ts";
import { type Binding, toggled } from "../lib/draft.ts";
import { bytes } from "../lib/format.ts";
import { linkHere, usePlace } from "../lib/router.ts";
import { Badge } from "../ui/feedback.tsx";
import { Icon } from "../ui/icon.tsx";
import { type Column, Table } from "../ui/table.tsx";
import { Time } from "../ui/values.tsx";
import { FolderSize } from "./folder-size.tsx";
import type { View } from "./listing.ts";
import { labelOf, parentOf } from "./selection.ts";
import { sortBy } from "./toolbar.tsx";

interface FileTableProps {
  bucket: BucketSummary;
  view: View;
  entries: FileEntry[];
  /** The ticked keys, or null where nothing may be done with them. */
  selection: Binding<string[]> | null;
  empty: VNode;
}

function EntryName({ entry, prefix }: { entry: FileEntry; prefix: string }): VNode {
  const { kind, key } = entry;
  const folder = parentOf(key).slice(prefix.length);
  const href =
    kind === "folder"
      ? linkHere({ prefix: key, search: null, deep: null, page: null, key: null, version: null })
      : linkHere({ key, version: null });
  return (
    <a class={`name ${kind}`} href={href}>
      <Icon name={kind === "folder" ? "folder" : "file"} />
      <span class="key">
        {folder && <span class="path">{folder}</span>}
        {(key !== prefix && labelOf(key)) || <em>unnamed</em>}
      </span>
      {kind === "deleted" && <Badge>Deleted</Badge>}
      {entry.public && <Badge tone="warn">Public</Badge>}
    </a>
  );
}

/** A heading that sorts by `first`, and when pressed again the other way. */
function sorting(
  title: string,
  current: FileOrder,
  orders: Record<"ascending" | "descending" | "first", FileOrder>,
): Pick<Column<FileEntry>, "title" | "header" | "sorted"> {
  const { ascending, descending, first } = orders;
  const sorted = current === ascending ? "ascending" : current === descending ? "descending" : undefined;
  const next = sorted ? { ascending: descending, descending: ascending }[sorted] : first;
  const header = (
    <button type="button" class="sorter" onClick={() => sortBy(next)}>
      {title}
      {sorted && <Icon name={sorted === "ascending" ? "up" : "down"} />}
    </button>
  );
  return { title, header, sorted };
}

export function FileTable({
  bucket,
  view: { prefix, order },
  entries,
  selection,
  empty,
}: FileTableProps): VNode {
  const openKey = usePlace().query.get("key");
  const selectable = entries.filter(({ kind }) => kind !== "deleted").map(({ key }) => key);
  return (
    <Table
      label="Files"
      rows={entries}
      keyOf={({ key }) => key}
      isCurrent={({ key }) => key === openKey}
      empty={empty}
      columns={[
        selection !== null && {
          title: "Select",
          kind: "select",
          header: (
            <input
              type="checkbox"
              aria-label="Select all"
              checked={selectable.length > 0 && selectable.every((key) => selection.value.includes(key))}
              onChange={(event) => selection.onChange(event.currentTarget.checked ? selectable : [])}
            />
          ),
          cell: ({ kind, key }) =>
            kind !== "deleted" && (
              <input
                type="checkbox"
                aria-label={`Select ${key.slice(prefix.length)}`}
                checked={selection.value.includes(key)}
                onChange={(event) =>
                  selection.onChange(toggled(selection.value, key, event.currentTarget.checked))
                }
              />
            ),
        },
        {
          ...sorting("Name", order, { ascending: "name", descending: "name-reversed", first: "name" }),
          kind: "main",
          cell: (entry) => (
            <>
              <EntryName entry={entry} prefix={prefix} />
              {entry.last_modified && (
                <div class="if-narrow below-name">
                  <Time at={entry.last_modified} />
                </div>
              )}
            </>
          ),
        },
        {
          ...sorting("Size", order, { ascending: "smallest", descending: "largest", first: "largest" }),
          kind: "number",
          cell: ({ kind, key, size, stored_size }) =>
            kind === "folder" ? (
              <FolderSize bucket={bucket.name} prefix={key} text="Show" />
            ) : (
              <>
                {kind === "file" && bytes(size)}
                {stored_size !== null && (
                  <div class="if-narrow">
                    <small>{bytes(stored_size)} stored</small>
                  </div>
                )}
              </>
            ),
        },
        bucket.stats !== null && {
          title: "Stored",
          kind: "number",
          optional: true,
          cell: ({ stored_size }) => stored_size !== null && bytes(stored_size),
        },
        {
          ...sorting("Modified", order, { ascending: "oldest", descending: "newest", first: "newest" }),
          kind: "number",
          optional: true,
          cell: ({ last_modified }) => last_modified && <Time at={last_modified} />,
        },
      ]}
    />
  );
}
