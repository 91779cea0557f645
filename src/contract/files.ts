// Searching, sorting and measuring a folder. The index is sorted only by key, so a request reads one slice of the
// folder in key order. The client follows `next` through all slices and merges their results.

export const FILE_ORDERS = ["name", "name-reversed", "newest", "oldest", "largest", "smallest"] as const;
export type FileOrder = (typeof FILE_ORDERS)[number];

export interface FileEntry {
  kind: "file" | "folder" | "deleted";
  key: string;
  /** 0 unless `kind` is "file". */
  size: number;
  /** Null unless `kind` is "file" and the caller may see the bucket's stats. */
  stored_size: number | null;
  /** Null for a folder. */
  last_modified: string | null;
  /** Set if anyone can download the file, or whatever is put in the folder. */
  public?: true;
}

/** The query of `GET /_/api/buckets/B/files`. */
export type FileSearch = {
  prefix?: string | undefined;
  /** Text that the key must hold after the prefix, in any letter case. */
  search?: string | undefined;
  /** Returns the files in subfolders, at any depth, instead of the subfolders themselves. */
  recursive?: boolean | undefined;
  /** Also gives keys whose newest version is a delete marker. */
  deleted?: boolean | undefined;
  order?: FileOrder | undefined;
  /**
   * For paging in a sorted order: `positionOf` the last entry shown. Only entries after it in `order` are
   * returned.
   */
  beyond?: string | undefined;
  /** The `next` of the previous slice. */
  after?: string | undefined;
  limit?: number | undefined;
};

export interface FileSlice {
  /** The slice's first `limit` matches in the order that was asked for. There may be none. */
  entries: FileEntry[];
  /** How many entries were looked at, of those that the caller may list. */
  examined: number;
  next: string | null;
}

/** `GET /_/api/buckets/B/size[?prefix=P][&after=NEXT]`: one slice of the current files below a prefix. */
export interface SizeSlice {
  files: number;
  size: number;
  /**
   * Bytes that several versions share are split evenly among them. Null if the caller may not see the bucket's
   * stats.
   */
  stored_size: number | null;
  next: string | null;
}

/** An entry's position in an order. Positions sort by rank (the size or time), then by key. */
export interface Position {
  rank: number;
  key: string;
}

export function positionIn(order: FileOrder, { kind, key, size, last_modified }: FileEntry): Position {
  if (order === "name" || order === "name-reversed") return { rank: 0, key };
  // A folder has neither time nor size, and stands first.
  if (kind === "folder") return { rank: Number.MIN_SAFE_INTEGER, key };
  const value = order === "largest" || order === "smallest" ? size : Date.parse(last_modified ?? "");
  return { rank: order === "largest" || order === "newest" ? -value : value, key };
}

/** Compares keys by their UTF-8 bytes, as S3 does. JavaScript's own order differs beyond U+FFFF. */
function compareKeys(a: string, b: string): number {
  let at = 0;
  while (at < a.length && a[at] === b[at]) at++;
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1);
}

export function comparePositions(order: FileOrder, a: Position, b: Position): number {
  return a.rank - b.rank || compareKeys(a.key, b.key) * (order === "name-reversed" ? -1 : 1);
}

export function firstInOrder(order: FileOrder, entries: readonly FileEntry[], limit: number): FileEntry[] {
  return entries
    .map((entry) => ({ entry, position: positionIn(order, entry) }))
    .sort((a, b) => comparePositions(order, a.position, b.position))
    .slice(0, limit)
    .map(({ entry }) => entry);
}

/** The value of `beyond` for the page that follows `entry`: its rank, a colon and its key. */
export function positionOf(order: FileOrder, entry: FileEntry): string {
  const { rank, key } = positionIn(order, entry);
  return `${rank}:${key}`;
}
