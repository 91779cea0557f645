import type { VNode } from "preact";
import { type Binding, toggled } from "../lib/draft.ts";
import { bytes } from "../lib/format.ts";
import { linkHere, usePlace } from "../lib/router.ts";
import { Badge } from "../ui/feedback.tsx";
import { Icon } from "../ui/icon.tsx";
import { Table } from "../ui/table.tsx";
import { Time } from "../ui/values.tsx";
import type { Entry } from "./listing.ts";

interface FileTableProps {
  prefix: string;
  entries: Entry[];
  /** The ticked keys, or null where nothing may be done with them. */
  selection: Binding<string[]> | null;
  empty: VNode;
}

function EntryName({ entry: { kind, key }, prefix }: { entry: Entry; prefix: string }): VNode {
  const name = key.slice(prefix.length, kind === "folder" ? -1 : undefined);
  const href =
    kind === "folder"
      ? linkHere({ prefix: key, search: null, page: null, key: null, version: null })
      : linkHere({ key, version: null });
  return (
    <a class={`name ${kind}`} href={href}>
      <Icon name={kind === "folder" ? "folder" : "file"} />
      <span class="key">{name || <em>unnamed</em>}</span>
      {kind === "deleted" && <Badge>Deleted</Badge>}
    </a>
  );
}

export function FileTable({ prefix, entries, selection, empty }: FileTableProps): VNode {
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
        { title: "Name", kind: "main", cell: (entry) => <EntryName entry={entry} prefix={prefix} /> },
        { title: "Size", kind: "number", cell: (entry) => entry.kind === "file" && bytes(entry.size) },
        {
          title: "Modified",
          kind: "number",
          optional: true,
          cell: (entry) => entry.kind !== "folder" && <Time at={entry.lastModified} />,
        },
      ]}
    />
  );
}
