// Makes an object of blobs that no snapshot knows, or mends a damaged content with them.

import { createHash } from "node:crypto";
import { newBucketOwnership, ROOT } from "../../access/index.ts";
import { free } from "../../core/buffers.ts";
import { combine, firstRow, json, type Query, type Sql, sql } from "../../core/database.ts";
import { hasCode } from "../../core/errors.ts";
import type { Runtime } from "../../core/runtime.ts";
import { DIGEST_STRETCH_BYTES } from "../../delta/digest.ts";
import { storedSizeOf } from "../../store/blobs/format.ts";
import { bucketIdOf, bucketQuery } from "../../store/buckets.ts";
import { contentsQuery, maxRatioFor, RELEASE_UNUSED, storedContentQuery } from "../../store/contents.ts";
import type { Content, StoredContent } from "../../store/model.ts";
import { readUncached } from "../verify.ts";
import { note, sideKey } from "./findings.ts";
import type { Form } from "./forms.ts";
import { addContent, ensureBucket, replaceForm, type SavedContent } from "./rows.ts";

interface Digests {
  sha256: string;
  md5: string;
}

/** The form as the read path wants it. It has no row yet, so nothing counts on it. */
function asStored(id: string, { pieces, size }: Form, reference: Content | null): StoredContent {
  const blobs = pieces.map(({ ref }) => ref);
  const content: Content = {
    id,
    bucketId: 0,
    size,
    sha256: null,
    status: reference ? "packed" : "pending",
    statusDetail: null,
    referenceId: reference?.id ?? null,
    damage: null,
    storedSize: storedSizeOf(blobs),
    versionCount: 0,
    dependentCount: 0,
    dependentSize: 0,
    dependentStoredSize: 0,
    blobs,
  };
  return { content, reference };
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

/** Of several salvaged writes to one key the last gets it, and folders come in order of time. */
function moveAside(bucket: string, key: string, contentId: string): Sql[] {
  const aside = sideKey(key, contentId);
  return [
    sql`UPDATE versions SET key = ${aside}
        WHERE bucket_id = ${bucketIdOf(bucket)} AND key = ${key} AND content_id = ${contentId}`,
    sql`UPDATE findings SET key = ${aside}, detail = ${`From its blobs. A later write has its key, ${key}.`}
        WHERE content_id = ${contentId}`,
  ];
}

/** A blob cannot tell whether its write was accepted, so it never displaces an object that is known. */
function addObject(content: SavedContent, form: Form, md5: string, holder: Holder | null): Sql[] {
  const { bucket, key: wanted, writtenAt, tags = [], ...described } = form.pieces[0];
  const { ownership = newBucketOwnership(ROOT), attributes } = described;
  const displaced =
    holder?.salvaged && holder.contentId && holder.contentId < content.id ? holder.contentId : null;
  const hasOwnKey = form.complete && (holder === null || displaced !== null);
  const key = hasOwnKey ? wanted : sideKey(wanted, content.id);
  const doubt = form.complete
    ? `Another object has its key, ${wanted}.`
    : `It may be only the start of ${wanted}.`;
  const kept = { headers: attributes?.headers ?? {}, metadata: attributes?.metadata ?? {} };
  return [
    ensureBucket(bucket),
    ...(hasOwnKey && displaced ? moveAside(bucket, key, displaced) : []),
    ...addContent(content, { bucket, key }),
    sql`INSERT INTO versions
          (bucket_id, key, seq, is_null, is_latest, content_id, size, etag, modified_at, ownership, tags, attributes)
        VALUES (${bucketIdOf(bucket)}, ${key}, ${writtenAt * 1024}, 1, 1, ${content.id}, ${content.size}, ${md5},
          ${writtenAt}, ${json({ ...ownership, acl: "private" })}, ${json(tags)}, ${json(kept)})`,
    note(
      "salvaged",
      { bucket, key, contentId: content.id },
      `From its blobs.${hasOwnKey ? "" : ` ${doubt}`}`,
    ),
  ];
}

/** The steps that put a form to use; none if it is of no use. */
export async function salvageForm(runtime: Runtime, id: string, form: Form): Promise<Sql[]> {
  const { bucket: name, key, referenceId = null, sha256: promised } = form.pieces[0];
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
  if (known && known.content.size !== form.size) return [];
  const digests = await digestsOf(runtime, asStored(id, form, reference));
  const expected = known?.content.sha256 ?? promised;
  if (!digests || (expected && expected !== digests.sha256)) return [];

  const content: SavedContent = {
    id,
    size: form.size,
    sha256: digests.sha256,
    status: reference ? "packed" : "pending",
    status_detail: null,
    reference_id: referenceId,
    damage: null,
    blobs: JSON.stringify(form.pieces.map(({ ref }) => ref)),
    max_ratio: bucket ? maxRatioFor(runtime.settings, bucket) : runtime.settings.maxRatio,
  };
  return known
    ? [...replaceForm(content, key), ...RELEASE_UNUSED]
    : addObject(content, form, digests.md5, holder);
}
