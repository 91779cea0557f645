// The table `share_links`: one row for each link that may still be used. Revoking a link deletes its row. Once a user
// has MAX_OWN_ROWS_PER_USER rows, further links with the same signer and method share one row, which has an empty
// bucket and key. Those links can only be revoked together.
//
// Only the change log's `journal_*` triggers act on this table.

import type { LinkRequest, ListedLink } from "../../contract/sign-in.ts";
import { isoTime } from "../../shared/time.ts";
import { ROOT } from "../access/index.ts";
import {
  type Database,
  firstRow,
  joinSql,
  mapQuery,
  type Query,
  rows,
  type Sql,
  sql,
} from "../core/database.ts";
import { timeOfId } from "../core/ids.ts";

/** Making a link takes no permission, so without a limit any user could fill the index. */
const MAX_OWN_ROWS_PER_USER = 1000;

interface LinkRecord extends LinkRequest {
  id: string;
  userId: string;
  /** The id of the key that signs the link: an access key, or one derived from an identity (see share-links.ts). */
  signer: string;
  expiresAt: number;
}

export function isRecordedQuery(id: string, signer: string): Query<boolean> {
  const found = firstRow(sql`SELECT 1 FROM share_links WHERE id = ${id} AND signer = ${signer}`);
  return mapQuery(found, (row) => row !== null);
}

function insertIf(condition: Sql, link: LinkRecord): Sql {
  const { id, userId, signer, bucket, key, version_id, method, expiresAt } = link;
  return sql`
    INSERT OR IGNORE INTO share_links (id, user_id, signer, bucket, key, version_id, method, expires_at)
    SELECT ${id}, ${userId}, ${signer}, ${bucket}, ${key}, ${version_id ?? null}, ${method}, ${expiresAt}
    WHERE ${condition}`;
}

/** Returns the id to put in the link: its own, or that of the shared row. */
export async function recordLink(db: Database, link: LinkRecord): Promise<string> {
  const { id, userId, signer, method, expiresAt } = link;
  const live = sql`SELECT count(*) FROM share_links WHERE user_id = ${userId} AND expires_at > ${Date.now()}`;
  const ownRow = insertIf(sql`(${live}) < ${MAX_OWN_ROWS_PER_USER}`, link);
  if (await db.write([ownRow], isRecordedQuery(id, signer))) return id;

  const isShared = sql`user_id = ${userId} AND signer = ${signer} AND method = ${method} AND key = ''`;
  const shared = sql`SELECT id FROM share_links WHERE ${isShared}`;
  const row = await db.write(
    [
      insertIf(sql`NOT EXISTS (${shared})`, { ...link, bucket: "", key: "", version_id: undefined }),
      sql`UPDATE share_links SET expires_at = ${expiresAt} WHERE ${isShared} AND expires_at < ${expiresAt}`,
    ],
    firstRow<{ id: string }>(shared),
  );
  return row?.id ?? id;
}

export type LinkFilter = { [Name in "id" | "userId" | "bucket" | "key" | "after"]?: string | undefined };

type LinkRow = Omit<ListedLink, "created_at" | "expires_at"> & { expiresAt: number };

/** Unexpired links of users who still exist, newest first. */
export function linksQuery(
  { id, userId, bucket, key, after }: LinkFilter,
  limit: number,
): Query<ListedLink[]> {
  const conditions = [
    sql`expires_at > ${Date.now()} AND (users.id IS NOT NULL OR user_id = ${ROOT.id})`,
    id !== undefined && sql`share_links.id = ${id}`,
    after !== undefined && sql`share_links.id < ${after}`,
    userId !== undefined && sql`user_id = ${userId}`,
    bucket !== undefined && sql`bucket = ${bucket}`,
    key !== undefined && sql`key = ${key}`,
  ].filter((condition) => condition !== false);
  const found = rows<LinkRow>(sql`
    SELECT share_links.id, coalesce(users.name, ${ROOT.name}) AS user, bucket, key, version_id, method,
      expires_at AS expiresAt
    FROM share_links LEFT JOIN users ON users.id = user_id
    WHERE ${joinSql(conditions, " AND ")} ORDER BY share_links.id DESC LIMIT ${limit}`);
  return mapQuery(found, (links) =>
    links.map(({ expiresAt, ...link }) => ({
      ...link,
      created_at: isoTime(timeOfId(link.id)),
      expires_at: isoTime(expiresAt),
    })),
  );
}

export function revokeLink(id: string): Sql {
  return sql`DELETE FROM share_links WHERE id = ${id}`;
}
