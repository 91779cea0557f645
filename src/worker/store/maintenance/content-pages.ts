// Reads all contents with their references, a page at a time, in order of their ids.

import { MiB } from "../../core/bytes.ts";
import { type Database, json, rows, sql } from "../../core/database.ts";
import { contentsQuery } from "../contents.ts";
import type { StoredContent } from "../model.ts";
import { takeWithin } from "./take-within.ts";

/** Limits the lists of blobs in one page. A single content of 10,000 parts reaches it. */
const LIST_BYTES_PER_PAGE = MiB;

export interface ContentPage {
  page: StoredContent[];
  /** The id to go on after; null at the end. */
  next: string | null;
}

export async function contentPage(db: Database, after: string, limit: number): Promise<ContentPage> {
  const following = await db.read(
    rows<{ id: string; bytes: number }>(sql`
      SELECT own.id, octet_length(own.blobs) + coalesce(octet_length(reference.blobs), 0) AS bytes
      FROM contents AS own LEFT JOIN contents AS reference ON reference.id = own.reference_id
      WHERE own.id > ${after} ORDER BY own.id LIMIT ${limit}`),
  );
  const ids = takeWithin(following, LIST_BYTES_PER_PAGE, ({ bytes }) => bytes).map(({ id }) => id);
  const chosen = sql`SELECT value FROM json_each(${json(ids)})`;
  const found = await db.read(
    contentsQuery(
      sql`WHERE id IN (${chosen} UNION SELECT reference_id FROM contents WHERE id IN (${chosen}))`,
    ),
  );
  const byId = new Map(found.map((content) => [content.id, content]));
  const page = ids
    .flatMap((id) => byId.get(id) ?? [])
    .map((content) => ({ content, reference: byId.get(content.referenceId ?? "") ?? null }));
  const atEnd = following.length < limit && ids.length === following.length;
  return { page, next: atEnd ? null : (ids.at(-1) ?? null) };
}
