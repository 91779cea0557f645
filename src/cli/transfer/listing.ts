// Everything in a folder, local or remote, in one shape.

import type { Stats } from "node:fs";
import { lstat, readdir, stat } from "node:fs/promises";
import path from "node:path";
import { type Client, listObjects } from "../../client/index.ts";
import { unlessMissing } from "../../local/files.ts";
import { messageOf } from "../../shared/errors.ts";
import { usageError } from "../arguments.ts";
import type { Context } from "../context.ts";
import type { Filter, TreeFilter } from "./filter.ts";
import { folderPrefix, type Local, type Place, type Remote } from "./location.ts";

export interface Entry<Where extends Place = Place> {
  /** The path below the folder, with slashes. */
  name: string;
  place: Where;
  size: number;
  modified: Date;
  /** Empty for a file. */
  etag: string;
}

export async function listRemote(client: Client, folder: Remote, filter: Filter): Promise<Entry<Remote>[]> {
  const { bucket } = folder;
  const prefix = folderPrefix(folder);
  const entries: Entry<Remote>[] = [];
  for await (const { key, size, etag, lastModified } of listObjects(client, bucket, { prefix })) {
    const name = key.slice(prefix.length);
    if (filter(name))
      entries.push({ name, place: { kind: "s3", bucket, key }, size, etag, modified: lastModified });
  }
  return entries;
}

export interface Listing<Where extends Place = Place> {
  entries: Entry<Where>[];
  /**
   * Paths that could not be read, and were not reported as failures because the filter excludes their names.
   * Each may be a folder that holds included files.
   */
  unseen: string[];
}

/**
 * A source's links are followed. A target's are not, so that nothing outside it is ever replaced or
 * deleted. What cannot be read is reported, and the rest is listed.
 */
export async function listLocal(
  context: Context,
  folder: Local,
  filter: TreeFilter,
  role: "source" | "target",
): Promise<Listing<Local>> {
  const root = await unlessMissing(stat(folder.path));
  if (!root && role === "target") return { entries: [], unseen: [] };
  if (!root?.isDirectory())
    throw usageError(`${folder.path} ${root ? "is not a folder" : "does not exist"}.`);
  const entries: Entry<Local>[] = [];
  const unseen: string[] = [];

  async function visit(directory: string, prefix: string, ancestors: Stats[]): Promise<void> {
    for (const child of (await readdir(directory)).sort()) {
      const [file, name] = [path.join(directory, child), prefix + child];
      let found: Stats | undefined;
      context.terminal.signal.throwIfAborted();
      try {
        found = await (role === "source" ? stat : lstat)(file);
        if (found.isDirectory()) {
          if (!filter.reachesInto(name)) continue;
          const loops = ancestors.some(({ dev, ino }) => dev === found?.dev && ino === found.ino);
          if (loops) context.warn(`skipped ${file}: it links to a folder that holds it`);
          else await visit(file, `${name}/`, [...ancestors, found]);
        } else if (filter(name) && found.isFile()) {
          entries.push({
            name,
            place: { kind: "local", path: file, within: folder.path },
            size: found.size,
            modified: found.mtime,
            etag: "",
          });
        } else if (filter(name) && role === "source") {
          context.warn(`skipped ${file}: it is not a regular file`);
        }
      } catch (error) {
        if (found || (filter(name) && filter.reachesInto(name))) context.fail(`cannot read ${file}`, error);
        else if (filter.reachesInto(name)) {
          context.warn(`skipped ${file}: ${messageOf(error)}`);
          unseen.push(name);
        }
      }
    }
  }
  await visit(folder.path, "", [root]);
  return { entries, unseen };
}

export async function listFolder(
  { context, client }: { context: Context; client: Client },
  folder: Place,
  filter: TreeFilter,
  role: "source" | "target",
): Promise<Listing> {
  if (folder.kind === "local") return listLocal(context, folder, filter, role);
  return { entries: await listRemote(client, folder, filter), unseen: [] };
}

/**
 * Whether the folder holds no key at all, as when its name is mistyped. An empty bucket does not count as
 * missing.
 */
export async function isMissing(client: Client, folder: Remote): Promise<boolean> {
  if (folder.key === "") return false;
  return (
    (await listObjects(client, folder.bucket, { prefix: folderPrefix(folder), limit: 1 }).next()).done ===
    true
  );
}

/** An empty object whose key ends in a slash stands for a folder, and is no file. */
export function isFolderMarker({ place, size }: Entry): boolean {
  return place.kind === "s3" && place.key.endsWith("/") && size === 0;
}

const NUMERIC_ORDER = new Intl.Collator("en", { numeric: true });

/** Puts 1.9 before 1.10, so that the packer meets versions in the order in which they were made. */
export function inReleaseOrder(a: Entry, b: Entry): number {
  return NUMERIC_ORDER.compare(a.name, b.name);
}
