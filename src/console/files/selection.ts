// Files and folders that were picked for an action.

import { type FileEntry, type ListedObject, listObjects } from "../../client/index.ts";
import { folderOf } from "../buckets/links.ts";
import { client } from "../lib/api.ts";
import { count } from "../lib/format.ts";

export type Chosen = Pick<FileEntry, "kind" | "key" | "size" | "last_modified">;

export function chosenFolder(prefix: string): Chosen {
  return { kind: "folder", key: prefix, size: 0, last_modified: null };
}

/** The folder that a file or a folder is in. */
export function parentOf(key: string): string {
  return folderOf(key.slice(0, -1));
}

/** The last name in a key, without a folder's slash. */
export function labelOf(key: string): string {
  return key.slice(parentOf(key).length).replace(/\/$/, "");
}

export function subjectOf(chosen: Chosen[]): string {
  const [first] = chosen;
  return first && chosen.length === 1 ? labelOf(first.key) : count(chosen.length, "item");
}

/** The deepest folder that holds them all. A search can pick from several. */
export function commonFolder(chosen: Chosen[]): string {
  let folder = parentOf(chosen[0]?.key ?? "");
  for (const { key } of chosen) while (!parentOf(key).startsWith(folder)) folder = parentOf(folder);
  return folder;
}

/** Every object once, folders opened to any depth. */
export async function* objectsOf(
  bucket: string,
  chosen: Chosen[],
  signal?: AbortSignal,
): AsyncGenerator<Omit<ListedObject, "etag">> {
  const folders = chosen.filter(({ kind }) => kind === "folder");
  for (const { kind, key, size, last_modified } of chosen) {
    if (folders.some((folder) => folder.key !== key && key.startsWith(folder.key))) continue;
    if (kind === "folder") yield* listObjects(client, bucket, { prefix: key, signal });
    else yield { key, size, lastModified: new Date(last_modified ?? 0) };
  }
}
