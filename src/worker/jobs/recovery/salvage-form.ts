// Puts one form that was found in R2 to use: as the bytes of a damaged content, or as a new object. The form is
// read in full and checked first. Triggers keep the counters (`content_created`, `version_created`,
// `content_counted`, `content_repacked`), so a bucket is inserted before its content, and that before its version.
// When a content is repaired, `content_rewritten` lists its damaged blobs as garbage.

import { createHash } from "node:crypto";
import { hasCode } from "../../../shared/errors.ts";
import { newBucketOwnership, ROOT } from "../../access/index.ts";
import { free } from "../../core/buffers.ts";
import { combine, firstRow, json, type Query, type Sql, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { DIGEST_STRETCH_BYTES } from "../../delta/digest.ts";
import { standInBucket } from "../../store/archive/edits.ts";
import { bucketIdOf, bucketQuery } from "../../store/buckets.ts";
import {
  contentsQuery,
  maxRatioFor,
  queueIfPending,
  RELEASE_UNUSED,
  storedContentQuery,
} from "../../store/contents.ts";
import { columnList, valueList } from "../../store/maintenance/table-pages.ts";
import type { Content, StoredContent } from "../../store/model.ts";
import { readUncached } from "../maintenance/verify.ts";
import { addFinding, recoveredKey } from "./findings.ts";
import { contentOf, type Form } from "./forms.ts";

interface Digests {
  sha256: string;
  md5: string;
}

function asStored(id: string, { pieces, size }: Form, reference: Content | null): StoredContent {
  const blobs = pieces.map(({ ref }) => ref);
  return { content: contentOf(id, { size, blobs, referenceId: reference?.id ?? null }), reference };
}

/** Null unless every byte passes its checks. */
async function digestsOf(runtime: Runtime, stored: StoredContent): Promise<Digests | null> {
  const { size } = stored.content;
  if (size > DIGEST_STRETCH_BYTES) return null;
  const sha256 = createHash("sha256");
  const md5 = createHash("md5");
  try {
    for await (const chunk of readUncached(runtime, stored, { offset: 0, length: size })) {
      sha256.update(chunk);
      md5.update(chunk);
      free(chunk);
    }
  } catch (error) {
    if (hasCode(error, "DataDamaged", "EncryptionKeyUnavailable")) return null;
    throw error;
  }
  return { sha256: sha256.digest("hex"), md5: md5.digest("hex") };
}

interface Holder {
  contentId: string | null;
  salvaged: number;
}

function holderQuery(bucket: string, key: string): Query<Holder | null> {
  return firstRow(sql`
    SELECT content_id AS contentId, EXISTS (SELECT 1 FROM findings
      WHERE content_id = versions.content_id AND kind = 'salvaged' AND key = versions.key) AS salvaged
    FROM versions WHERE bucket_id = ${bucketIdOf(bucket)} AND key = ${key} LIMIT 1`);
}

/**
 * Moves an earlier salvaged object to its recovered key. Folders are salvaged oldest first, and the newest write
 * wins.
 */
function moveAside(bucket: string, key: string, contentId: string): Sql[] {
  const aside = recoveredKey(key, contentId);
  return [
    sql`UPDATE versions SET key = ${aside}
        WHERE bucket_id = ${bucketIdOf(bucket)} AND key = ${key} AND content_id = ${contentId}`,
    sql`UPDATE findings SET key = ${aside}, detail = ${`From its data in R2. A later write has its key, ${key}.`}
        WHERE content_id = ${contentId}`,
  ];
}

function ensureBucket(name: string): Sql {
  const row = standInBucket(name, Date.now());
  return sql`INSERT INTO buckets (${columnList(Object.keys(row))})
    SELECT ${valueList(Object.values(row))} WHERE ${bucketIdOf(name)} IS NULL`;
}

/**
 * Why the object must not take its own key, or null if it may. A blob does not show whether its write was accepted.
 */
function doubtAbout(
  { pieces: [{ key, writtenAt }], complete }: Form,
  isTaken: boolean,
  journalBeganAt: number,
): string | null {
  if (!complete) return `It may be only the start of ${key}.`;
  if (isTaken) return `Another object has its key, ${key}.`;
  return writtenAt < journalBeganAt ? null : `The journal does not say that it was accepted as ${key}.`;
}

function addObject(
  content: Content,
  form: Form,
  md5: string,
  holder: Holder | null,
  journalBeganAt: number,
): Sql[] {
  const { bucket, key: wanted, writtenAt, tags = [], ...described } = form.pieces[0];
  const { ownership = newBucketOwnership(ROOT), attributes } = described;
  const displaced =
    holder?.salvaged && holder.contentId && holder.contentId < content.id ? holder.contentId : null;
  const doubt = doubtAbout(form, holder !== null && displaced === null, journalBeganAt);
  const key = doubt ? recoveredKey(wanted, content.id) : wanted;
  const { id, size, sha256, status, referenceId, storedSize, blobs } = content;
  const kept = { headers: attributes?.headers ?? {}, metadata: attributes?.metadata ?? {} };
  return [
    ensureBucket(bucket),
    ...(!doubt && displaced ? moveAside(bucket, key, displaced) : []),
    sql`INSERT INTO contents (id, bucket_id, size, sha256, status, reference_id, stored_size, blobs)
        VALUES (${id}, ${bucketIdOf(bucket)}, ${size}, ${sha256}, ${status}, ${referenceId}, ${storedSize}, ${json(blobs)})`,
    sql`INSERT INTO versions
          (bucket_id, key, seq, is_null, is_latest, content_id, size, etag, modified_at, ownership, tags, attributes)
        VALUES (${bucketIdOf(bucket)}, ${key}, ${writtenAt * 1024}, 1, 1, ${content.id}, ${content.size}, ${md5},
          ${writtenAt}, ${json({ ...ownership, acl: "private" })}, ${json(tags)}, ${json(kept)})`,
    addFinding("salvaged", { bucket, key, contentId: id }, `From its data in R2. ${doubt ?? ""}`.trim()),
  ];
}

function replaceForm({ id, sha256, status, referenceId, storedSize, blobs }: Content): Sql[] {
  return [
    sql`DELETE FROM jobs WHERE content_id = ${id}`,
    sql`UPDATE contents SET sha256 = ${sha256}, status = ${status}, status_detail = NULL, damage = NULL,
          reference_id = ${referenceId}, stored_size = ${storedSize}, blobs = ${json(blobs)}
        WHERE id = ${id}`,
    ...RELEASE_UNUSED,
  ];
}

/** No steps if the form cannot be read, lacks its reference, or is not the content that the index expects. */
export async function salvageForm(
  runtime: Runtime,
  id: string,
  form: Form,
  journalBeganAt: number,
): Promise<Sql[]> {
  const { bucket: name, key, referenceId = null } = form.pieces[0];
  const { known, references, bucket, holder } = await runtime.db.read(
    combine({
      known: storedContentQuery(id),
      references: contentsQuery(
        sql`WHERE id = ${referenceId} AND reference_id IS NULL AND bucket_id = ${bucketIdOf(name)}`,
      ),
      bucket: bucketQuery(name),
      holder: holderQuery(name, key),
    }),
  );
  const [reference = null] = references;
  if (referenceId !== null && reference === null) return [];
  const expected = known?.content.sha256 ?? form.sha256;
  // The size alone does not show that these are the bytes of a known object.
  if (known && (known.content.size !== form.size || expected === null)) return [];
  const stored = asStored(id, form, reference);
  const digests = await digestsOf(runtime, stored);
  if (!digests || (expected && expected !== digests.sha256)) return [];

  const content = { ...stored.content, sha256: digests.sha256 };
  const maxRatio = bucket ? maxRatioFor(runtime.settings, bucket) : runtime.settings.maxRatio;
  const steps = known ? replaceForm(content) : addObject(content, form, digests.md5, holder, journalBeganAt);
  return [...steps, queueIfPending(id, key, maxRatio)];
}
