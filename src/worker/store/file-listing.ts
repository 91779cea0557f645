// The listing behind the JSON API's file pages. It reads a few numbers for each key and no metadata, so that a page
// can hold thousands of keys.

import { type Query, sql } from "../core/database.ts";
import { type ListedBucket, type ListPage, type ListRequest, pageQuery } from "./listing.ts";
import type { CannedAcl } from "./model.ts";

/** The newest version of a key. */
export interface ListedFile {
  key: string;
  size: number;
  modifiedAt: number;
  /** 1 for a delete marker. */
  deleted: number;
  acl: CannedAcl;
  /** Its content's bytes in R2. */
  storedSize: number;
  /** How many versions share that content. */
  copies: number;
}

export interface FileSelection {
  withDeleted: boolean;
  /** Without it no content is read: `storedSize` is 0 and `copies` 1. */
  withStorage: boolean;
}

export function filePageQuery(
  bucket: ListedBucket,
  request: ListRequest,
  { withDeleted, withStorage }: FileSelection,
): Query<ListPage<ListedFile>> {
  const storage = withStorage
    ? sql`coalesce((SELECT stored_size FROM contents WHERE id = content_id), 0) AS storedSize,
        coalesce((SELECT version_count FROM contents WHERE id = content_id), 1) AS copies`
    : sql`0 AS storedSize, 1 AS copies`;
  const listable = {
    table: sql`versions`,
    columns: sql`key, size, modified_at AS modifiedAt, content_id IS NULL AS deleted,
      ownership ->> 'acl' AS acl, ${storage}`,
    filter: sql`bucket_id = ${bucket.id} AND is_latest ${withDeleted ? sql`` : sql`AND content_id IS NOT NULL`}`,
  };
  return pageQuery<ListedFile, ListedFile>(listable, request, (row) => row);
}
