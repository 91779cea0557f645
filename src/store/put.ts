// Committing a new version, which is how every PUT, POST, copy and multipart upload ends.

import { type Guard, guard, json, type Sql, type Step, sql } from "../core/database.ts";
import { VarveError } from "../core/errors.ts";
import type { Runtime } from "../core/runtime.ts";
import { bucketExists } from "./buckets.ts";
import { insertContent, RELEASE_UNUSED } from "./contents.ts";
import type { Attributes, Bucket, Content, Ownership, PackingChoice, StagedBlobs, Tag } from "./model.ts";
import { commitStaged } from "./staging.ts";
import { withinQuota } from "./usage.ts";
import {
  nextSeq,
  noSuchKey,
  preconditionFailed,
  versionIdOf,
  versioningOf,
  versionRowid,
} from "./versions.ts";

/** Each is a list of ETags without quotes, where "*" matches any object. */
export interface WriteConditions {
  ifMatch?: string[] | undefined;
  ifNoneMatch?: string[] | undefined;
}

export interface NewVersion {
  key: string;
  etag: string;
  ownership: Ownership;
  tags: Tag[];
  attributes: Attributes;
  conditions: WriteConditions;
}

export interface WrittenVersion {
  versionId: string;
  modifiedAt: number;
}

export interface VersionCommit {
  seq: number;
  isNull: number;
  modifiedAt: number;
  /** The content, if it waits for the packer. */
  pending: string | null;
}

function conditionGuards(bucket: Bucket, key: string, { ifMatch, ifNoneMatch }: WriteConditions): Guard[] {
  const current = sql`SELECT 1 FROM versions
    WHERE rowid = ${versionRowid(bucket.id, key, sql`NULL`)} AND content_id IS NOT NULL`;
  const matches = (etags: string[]): Sql =>
    sql`EXISTS (${current} AND (${etags.includes("*")} OR etag IN (SELECT value FROM json_each(${json(etags)}))))`;
  const guards: Guard[] = [];
  if (ifMatch) {
    guards.push(guard(sql`EXISTS (${current})`, () => noSuchKey(key)));
    guards.push(guard(matches(ifMatch), () => preconditionFailed("If-Match")));
  }
  if (ifNoneMatch)
    guards.push(guard(sql`NOT ${matches(ifNoneMatch)}`, () => preconditionFailed("If-None-Match")));
  return guards;
}

function isUnversioned(bucket: Bucket): Sql {
  return sql`(${versioningOf(bucket)} IS NOT 'Enabled')`;
}

/** The version that a new one would replace, or NULL. */
export function replacedRowid(bucket: Bucket, key: string): Sql {
  return sql`iif(${isUnversioned(bucket)}, ${versionRowid(bucket.id, key, sql`0`)}, NULL)`;
}

/** Points a new version at a content that exists by the time these steps run. */
export function versionSteps(
  bucket: Bucket,
  version: NewVersion,
  content: Pick<Content, "id" | "size">,
): Step[] {
  const { key } = version;
  const now = Date.now();
  const isNull = isUnversioned(bucket);
  const replaced = sql`rowid = ${replacedRowid(bucket, key)}`;
  return [
    // 1. Everything that may refuse.
    bucketExists(bucket),
    ...conditionGuards(bucket, key, version.conditions),
    ...withinQuota(bucket, sql`${content.size} - coalesce((SELECT size FROM versions WHERE ${replaced}), 0)`),
    // 2. A key has one null version, and one latest.
    sql`DELETE FROM versions WHERE ${replaced}`,
    sql`UPDATE versions SET is_latest = 0, superseded_at = ${now}
        WHERE rowid = ${versionRowid(bucket.id, key, sql`NULL`)} AND is_latest`,
    // 3. The version itself. Triggers move the counters.
    sql`INSERT INTO versions
          (bucket_id, key, seq, is_null, is_latest, content_id, size, etag, modified_at, ownership, tags, attributes)
        VALUES (${bucket.id}, ${key}, ${nextSeq(bucket, key)}, ${isNull}, 1, ${content.id}, ${content.size},
          ${version.etag}, ${now}, ${json(version.ownership)}, ${json(version.tags)}, ${json(version.attributes)})`,
    // 4. What the replaced version alone held goes to the collector.
    ...RELEASE_UNUSED,
  ];
}

/** The commit's result, as a `VersionCommit`. */
export function versionResult(bucket: Bucket, key: string): Sql {
  return sql`(SELECT json_object('seq', seq, 'isNull', is_null, 'modifiedAt', modified_at,
      'pending', (SELECT content_id FROM jobs WHERE content_id = versions.content_id))
    FROM versions WHERE rowid = ${versionRowid(bucket.id, key, sql`NULL`)})`;
}

/** Wakes the packer without making the client wait. Maintenance makes up for a lost message. */
export function afterVersionCommit(runtime: Runtime, commit: VersionCommit): WrittenVersion {
  const { seq, isNull, modifiedAt, pending } = commit;
  if (pending) runtime.defer("wake the packer", runtime.queue.send({ job: "pack", contentId: pending }));
  return { versionId: versionIdOf(seq, isNull), modifiedAt };
}

export interface StagedObject {
  staged: StagedBlobs;
  /** Hex. */
  sha256: string;
  packing: PackingChoice;
}

export async function putObject(
  runtime: Runtime,
  bucket: Bucket,
  version: NewVersion,
  { staged, sha256, packing }: StagedObject,
): Promise<WrittenVersion> {
  const content = { id: staged.contentId, size: staged.size, sha256, blobs: staged.blobs, packing };
  const steps = [
    ...insertContent(runtime.settings, bucket, version.key, content),
    ...versionSteps(bucket, version, content),
  ];
  const commit = await commitStaged<VersionCommit>(
    runtime,
    staged,
    steps,
    versionResult(bucket, version.key),
  );
  return afterVersionCommit(runtime, commit);
}

/** A copy within a bucket: the new version shares the source's content, and no byte moves. */
export async function linkObject(
  runtime: Runtime,
  bucket: Bucket,
  version: NewVersion,
  content: Content,
): Promise<WrittenVersion> {
  const stillThere = guard(
    sql`EXISTS (SELECT 1 FROM contents WHERE id = ${content.id} AND bucket_id = ${bucket.id})`,
    () => new VarveError("ServiceUnavailable", "The source changed during the copy. Please try again."),
  );
  const steps = [stillThere, ...versionSteps(bucket, version, content)];
  const commit = await runtime.db.commit<VersionCommit>(steps, versionResult(bucket, version.key));
  return afterVersionCommit(runtime, { ...commit, pending: null });
}
