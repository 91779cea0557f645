// Commits a new version, which is how every PUT, POST, copy and multipart upload ends. The caller has authorised the
// write, and its bytes are already in R2 and verified (see staging.ts).
//
// Triggers on `versions`:
// - `version_created` and `version_deleted` move the `version_count` of the new and the replaced content.
// - That fires `content_counted`, which updates `usage`. For a reference it also fires `reference_orphaned` when its
//   last version goes, and `reference_adopted` when it gets one again.
// - `keep_rules_see_write` and `keep_rules_see_delete` tell the keep-newest rules that their prefix has changed.
// contents.ts lists the triggers behind `insertContent` and `RELEASE_UNUSED`.
//
// `insertContent` also adds the pack job. `afterVersionCommit` sends its message, which jobs/packer/run.ts answers.

import { VarveError } from "../../shared/errors.ts";
import { type Guard, guard, json, type Sql, type Step, sql } from "../core/database.ts";
import type { Runtime } from "../core/runtime.ts";
import { bucketExists } from "./buckets.ts";
import { insertContent, RELEASE_UNUSED } from "./contents.ts";
import { lockEnabled } from "./locks.ts";
import type { Attributes, Bucket, Content, Ownership, PackingChoice, StagedBlobs, Tag } from "./model.ts";
import { jobToWake, packMessage, type WakeUp } from "./pack-queue/lanes.ts";
import { changedRetention, defaultRetention, type LockChange } from "./retention.ts";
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

/** The seq and time of a version whose id was sent to the client before the commit, as a long copy does. */
export interface Announced {
  seq: number;
  modifiedAt: number;
}

export interface NewVersion {
  key: string;
  etag: string;
  ownership: Ownership;
  tags: Tag[];
  attributes: Attributes;
  conditions: WriteConditions;
  /** Without a retention, the version gets the bucket's default. */
  lock?: LockChange | undefined;
  announced?: Announced | undefined;
}

export interface WrittenVersion {
  versionId: string;
  modifiedAt: number;
}

export interface VersionCommit {
  seq: number;
  isNull: number;
  modifiedAt: number;
  /** The content's job, if the packer is to be woken for it. */
  pending: WakeUp | null;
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

interface Place {
  seq: Sql;
  isNull: Sql;
  isLatest: Sql;
  /** The rowid of the version that it replaces, or NULL. */
  replaced: Sql;
  guards: Guard[];
}

/**
 * Where the new version goes in its key's history. Normally it is the latest. An announced version keeps its
 * announced seq, so it goes below any version that has been written since. If the write is conditional, that is a
 * conflict instead.
 */
function placeOf(bucket: Bucket, { key, announced, conditions }: NewVersion): Place {
  if (!announced) {
    const [seq, isNull, replaced] = [nextSeq(bucket, key), isUnversioned(bucket), replacedRowid(bucket, key)];
    return { seq, isNull, isLatest: sql`true`, replaced, guards: [] };
  }
  const seq = sql`${announced.seq}`;
  const ofKey = sql`SELECT 1 FROM versions WHERE bucket_id = ${bucket.id} AND key = ${key}`;
  const isLatest = sql`NOT EXISTS (${ofKey} AND seq >= ${seq})`;
  const noConflict = guard(
    conditions.ifMatch || conditions.ifNoneMatch ? isLatest : sql`NOT EXISTS (${ofKey} AND seq = ${seq})`,
    () => new VarveError("ConditionalRequestConflict", "The object changed meanwhile. Please try again."),
  );
  return { seq, isNull: sql`false`, isLatest, replaced: sql`NULL`, guards: [noConflict] };
}

/** Points a new version at a content that exists by the time these steps run. */
export function versionSteps(
  bucket: Bucket,
  version: NewVersion,
  content: Pick<Content, "id" | "size">,
): Step[] {
  const { key, lock } = version;
  const retention = lock?.retention
    ? changedRetention(sql`NULL`, lock.retention)
    : defaultRetention(bucket.id);
  const now = Date.now();
  const { seq, isNull, isLatest, guards, ...place } = placeOf(bucket, version);
  const replaced = sql`rowid = ${place.replaced}`;
  return [
    // 1. Check every condition.
    bucketExists(bucket),
    ...(lock ? [lockEnabled(bucket)] : []),
    ...conditionGuards(bucket, key, version.conditions),
    ...guards,
    ...withinQuota(bucket, sql`${content.size} - coalesce((SELECT size FROM versions WHERE ${replaced}), 0)`),
    // 2. Make room, since a key has at most one null version and one latest version.
    sql`DELETE FROM versions WHERE ${replaced}`,
    sql`UPDATE versions SET is_latest = 0, superseded_at = ${now}
        WHERE rowid = ${versionRowid(bucket.id, key, sql`NULL`)} AND is_latest AND ${isLatest}`,
    // 3. Insert the version.
    sql`INSERT INTO versions
          (bucket_id, key, seq, is_null, is_latest, content_id, size, etag, modified_at, ownership, tags, attributes,
            superseded_at, retention, legal_hold)
        VALUES (${bucket.id}, ${key}, ${seq}, ${isNull}, ${isLatest}, ${content.id}, ${content.size},
          ${version.etag}, ${version.announced?.modifiedAt ?? now}, ${json(version.ownership)}, ${json(version.tags)}, ${json(version.attributes)},
          iif(${isLatest}, NULL, ${now}), ${retention}, ${lock?.legalHold ?? null})`,
    // 4. Delete the replaced content if it is now unused. This comes last, since a copy may share that content.
    ...RELEASE_UNUSED,
  ];
}

/** The commit's result, as a `VersionCommit`. */
export function versionResult(bucket: Bucket, { key, announced }: NewVersion): Sql {
  return sql`(SELECT json_object('seq', seq, 'isNull', is_null, 'modifiedAt', modified_at,
      'pending', ${jobToWake(sql`versions.content_id`)})
    FROM versions WHERE rowid = ${versionRowid(bucket.id, key, sql`${announced?.seq ?? null}`)})`;
}

/** Wakes the packer without making the client wait. If the message is lost, maintenance sends another. */
export function afterVersionCommit(runtime: Runtime, commit: VersionCommit): WrittenVersion {
  const { seq, isNull, modifiedAt, pending } = commit;
  if (pending) runtime.defer("wake the packer", runtime.queue.send(packMessage(pending)));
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
  const commit = await commitStaged<VersionCommit>(runtime, staged, steps, versionResult(bucket, version));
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
  const commit = await runtime.db.commit<VersionCommit>(steps, versionResult(bucket, version));
  return afterVersionCommit(runtime, { ...commit, pending: null });
}
