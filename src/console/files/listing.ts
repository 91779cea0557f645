// What the Files tab shows. The URL's query holds the whole view: folder, search, order and page.

import { type FileEntry, type FileOrder, type FoundFiles, findFiles } from "../../client/index.ts";
import { FILE_ORDERS } from "../../contract/files.ts";
import { folderOf } from "../buckets/links.ts";
import { client } from "../lib/api.ts";
import { type Resource, useResource } from "../lib/resource.ts";
import { usePlace } from "../lib/router.ts";
import { useCursor } from "../ui/pager.tsx";

export interface View {
  prefix: string;
  search: string;
  recursive: boolean;
  deleted: boolean;
  order: FileOrder;
  beyond: string | undefined;
}

export interface Listing extends FoundFiles {
  /** False while more of the folder is being read, which may change the entries. */
  complete: boolean;
}

export function useView(): View {
  const { query } = usePlace();
  const typed = query.get("prefix") ?? "";
  const prefix = folderOf(typed);
  return {
    prefix,
    // What follows the last slash of a typed prefix is part of a name.
    search: (query.get("search") ?? typed.slice(prefix.length)).trim(),
    // A search looks into subfolders unless it is told not to.
    recursive: query.has("deep") ? query.get("deep") === "1" : query.has("search"),
    deleted: query.has("deleted"),
    order: FILE_ORDERS.find((order) => order === query.get("order")) ?? "name",
    beyond: useCursor(),
  };
}

/**
 * An empty object whose key ends in a slash is a folder marker, and is shown as a folder. Folders come first,
 * unless subfolders are searched.
 */
function asShown(entries: FileEntry[], { prefix, recursive }: View): FileEntry[] {
  const shown = entries.flatMap((entry): FileEntry | [] => {
    if (entry.kind === "folder" || entry.size > 0 || !entry.key.endsWith("/")) return entry;
    if (entry.key === prefix || entry.kind === "deleted") return [];
    return { ...entry, kind: "folder", stored_size: null, last_modified: null };
  });
  return recursive
    ? shown
    : shown.toSorted((a, b) => Number(b.kind === "folder") - Number(a.kind === "folder"));
}

export function useListing(bucket: string, view: View): Resource<Listing> {
  const toListing = (found: FoundFiles, complete: boolean): Listing => ({
    ...found,
    entries: asShown(found.entries, view),
    complete,
  });
  return useResource<Listing>(
    async ({ signal, showMeanwhile }) => {
      const onProgress = (soFar: FoundFiles): void => showMeanwhile(toListing(soFar, false));
      return toListing(await findFiles(client, bucket, { ...view, signal, onProgress }), true);
    },
    [bucket, view],
  );
}
