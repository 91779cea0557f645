// Finding and measuring files over a whole folder or bucket. Each takes as many requests as the folder needs.

import {
  type FileEntry,
  type FileSearch,
  type FileSlice,
  firstInOrder,
  positionOf,
  type SizeSlice,
} from "../contract/files.ts";
import { callApi } from "./api.ts";
import type { Client } from "./client.ts";
import { allPages } from "./pages.ts";
import { pathSegment } from "./paths.ts";
import type { Cancellable } from "./request.ts";

const DEFAULT_PAGE = 100;

export interface FoundFiles {
  entries: FileEntry[];
  examined: number;
  /** The `beyond` of the next page, or null after the last. */
  next: string | null;
}

export interface FindOptions extends Omit<FileSearch, "after">, Cancellable {
  /** Gets the page as it stands after each slice but the last. */
  onProgress?: ((soFar: FoundFiles) => void) | undefined;
}

/** One page, of at most 999 entries. In any order but by name, each page reads the whole folder. */
export async function findFiles(
  client: Client,
  bucket: string,
  options: FindOptions = {},
): Promise<FoundFiles> {
  const { signal, onProgress, order = "name", limit = DEFAULT_PAGE, ...search } = options;
  const slices = allPages<FileSlice>((after) =>
    callApi(client, "GET", `/buckets/${pathSegment(bucket)}/files`, {
      // The extra entry shows whether there is another page.
      query: { ...search, order, after, limit: limit + 1 },
      signal,
    }),
  );
  let best: FileEntry[] = [];
  let examined = 0;
  for await (const slice of slices) {
    best = firstInOrder(order, [...best, ...slice.entries], limit + 1);
    examined += slice.examined;
    if (!slice.next || (order === "name" && best.length > limit)) break;
    onProgress?.({ entries: best.slice(0, limit), examined, next: null });
  }
  const last = best.length > limit ? best[limit - 1] : undefined;
  return { entries: best.slice(0, limit), examined, next: last ? positionOf(order, last) : null };
}

export type FolderSize = Omit<SizeSlice, "next">;

/** Adds up the current files below a prefix, of those that the caller may list. */
export async function measureFolder(
  client: Client,
  bucket: string,
  options: Cancellable & { prefix?: string; onProgress?: (soFar: FolderSize) => void } = {},
): Promise<FolderSize> {
  const { prefix, signal, onProgress } = options;
  const slices = allPages<SizeSlice>((after) =>
    callApi(client, "GET", `/buckets/${pathSegment(bucket)}/size`, { query: { prefix, after }, signal }),
  );
  let total: FolderSize = { files: 0, size: 0, stored_size: null };
  for await (const { files, size, stored_size, next } of slices) {
    total = {
      files: total.files + files,
      size: total.size + size,
      stored_size: stored_size === null ? null : (total.stored_size ?? 0) + stored_size,
    };
    if (next) onProgress?.(total);
  }
  return total;
}
