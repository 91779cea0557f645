// Routes for searching, sorting and measuring a folder, one slice of its keys per request (see
// contract/files.ts). Entries are filtered like an S3 listing before they are matched, counted or used as a
// cursor, so an answer reveals nothing about hidden keys.

import * as v from "valibot";
import {
  comparePositions,
  FILE_ORDERS,
  type FileEntry,
  type FileSlice,
  firstInOrder,
  positionIn,
  type SizeSlice,
} from "../../../contract/files.ts";
import { isoTime } from "../../../shared/time.ts";
import { ANONYMOUS, authorizeListing, decide, listVisibleKeys, maySeeStats } from "../../access/index.ts";
import { compareUtf8 } from "../../core/bytes.ts";
import type { Exchange } from "../../core/exchange.ts";
import { MAX_KEY_BYTES } from "../../s3/limits.ts";
import { filePageQuery, type ListedFile } from "../../store/file-listing.ts";
import type { ListEntry, ListPage, ListRequest } from "../../store/listing.ts";
import type { Bucket } from "../../store/model.ts";
import { countParameter, type PathParameters, parseQuery } from "../http.ts";
import { signedInWithBucket } from "./bucket-checks.ts";

/** D1 runs one query at a time, so a longer slice would hold up everyone else's requests. */
const SLICE_ENTRIES = 2000;

const KeyText = v.optional(v.pipe(v.string(), v.maxBytes(MAX_KEY_BYTES)), "");

const Flag = v.pipe(
  v.optional(v.picklist(["true", "false"]), "false"),
  v.transform((text) => text === "true"),
);

/** The parameter `beyond`, as `positionOf` writes it. */
const Beyond = v.pipe(
  v.string(),
  v.regex(/^-?\d{1,16}:/, "Expected a rank, a colon and a key"),
  v.transform((text) => ({ rank: Number.parseInt(text, 10), key: text.slice(text.indexOf(":") + 1) })),
);

const FolderQuery = v.object({ prefix: KeyText, after: KeyText });

const FileQuery = v.object({
  ...FolderQuery.entries,
  search: KeyText,
  recursive: Flag,
  deleted: Flag,
  order: v.optional(v.picklist(FILE_ORDERS), "name"),
  beyond: v.optional(Beyond),
  limit: countParameter(100, 1000),
});

interface Slice extends ListPage<ListedFile> {
  bucket: Bucket;
  withStorage: boolean;
}

async function readSlice(
  exchange: Exchange,
  name: string,
  request: ListRequest & { withDeleted?: boolean; maxKeys?: number },
): Promise<Slice> {
  const { prefix, delimiter, maxKeys, withDeleted = false } = request;
  const { caller, bucket } = await signedInWithBucket(exchange, name);
  const action = withDeleted ? "s3:ListBucketVersions" : "s3:ListBucket";
  const visibility = authorizeListing(exchange, caller, { action, bucket, key: prefix, delimiter, maxKeys });
  const withStorage = maySeeStats(exchange, caller, bucket);
  const page = await listVisibleKeys(exchange.runtime.db, visibility, request, (part) =>
    filePageQuery(bucket, part, { withDeleted, withStorage }),
  );
  return { ...page, bucket, withStorage };
}

function toEntry(entry: ListEntry<ListedFile>, withStorage: boolean): FileEntry {
  if ("prefix" in entry)
    return { kind: "folder", key: entry.prefix, size: 0, stored_size: null, last_modified: null };
  const { key, size, storedSize, modifiedAt, deleted } = entry.item;
  return {
    kind: deleted ? "deleted" : "file",
    key,
    size,
    stored_size: withStorage && !deleted ? storedSize : null,
    last_modified: isoTime(modifiedAt),
  };
}

/** Marks what an anonymous caller can download. Tags are not read, so a policy's conditions see none. */
function withPublicMarks(exchange: Exchange, { bucket, entries }: Slice, shown: FileEntry[]): FileEntry[] {
  const acls = new Map(
    entries.flatMap((entry) => ("item" in entry ? [[entry.item.key, entry.item.acl]] : [])),
  );
  return shown.map((entry) => {
    const object = { ownership: { ...bucket.ownership, acl: acls.get(entry.key) ?? "private" }, tags: [] };
    const { allowed } = decide(exchange, ANONYMOUS, {
      action: "s3:GetObject",
      bucket,
      key: entry.key,
      object,
    });
    return allowed && entry.kind !== "deleted" ? { ...entry, public: true } : entry;
  });
}

/**
 * Normalises text for searching. macOS writes `é` as two code points and a keyboard as one, and upper case also
 * makes `ß` match `ss`.
 */
function folded(text: string): string {
  return text.toUpperCase().normalize("NFC");
}

export async function listFiles(exchange: Exchange, { bucket = "" }: PathParameters): Promise<FileSlice> {
  const { prefix, search, recursive, deleted, order, beyond, limit, ...query } = parseQuery(
    FileQuery,
    exchange,
  );
  // The index is sorted by name, so in that order only the page itself has to be read, unless there is a search.
  const byName = order === "name";
  const startsAtPage = byName && beyond && compareUtf8(query.after, beyond.key) < 0;
  const slice = await readSlice(exchange, bucket, {
    prefix,
    delimiter: recursive ? "" : "/",
    after: startsAtPage ? beyond.key : query.after,
    limit: byName && !search ? limit : SLICE_ENTRIES,
    withDeleted: deleted,
    maxKeys: limit,
  });
  const examined = slice.entries.map((entry) => toEntry(entry, slice.withStorage));
  const sought = folded(search);
  const matches = examined.filter(
    (entry) =>
      folded(entry.key.slice(prefix.length)).includes(sought) &&
      (!beyond || comparePositions(order, beyond, positionIn(order, entry)) < 0),
  );
  const entries = withPublicMarks(exchange, slice, firstInOrder(order, matches, limit));
  // In name order, a slice with more matches than fit continues after the last one returned, so none is skipped.
  const resumeAt = byName && matches.length > limit ? entries : slice.truncated ? examined : [];
  return { entries, examined: examined.length, next: resumeAt.at(-1)?.key ?? null };
}

export async function measureFolder(exchange: Exchange, { bucket = "" }: PathParameters): Promise<SizeSlice> {
  const request = { ...parseQuery(FolderQuery, exchange), delimiter: "", limit: SLICE_ENTRIES };
  const { entries, truncated, withStorage } = await readSlice(exchange, bucket, request);
  const listed = entries.flatMap((entry) => ("item" in entry ? [entry.item] : []));
  // An empty object whose key ends in a slash is a folder marker, not a file.
  const files = listed.filter(({ key, size }) => size > 0 || !key.endsWith("/"));
  const sum = (part: (file: ListedFile) => number): number =>
    Math.round(files.reduce((total, file) => total + part(file), 0));
  return {
    files: files.length,
    size: sum(({ size }) => size),
    stored_size: withStorage ? sum(({ storedSize, copies }) => storedSize / copies) : null,
    next: truncated ? (listed.at(-1)?.key ?? null) : null,
  };
}
