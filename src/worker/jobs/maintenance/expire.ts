// Runs lifecycle rules, and aborts abandoned uploads. Each round looks at a bounded part of the index and leaves a
// cursor for the next. Versions go through `deleteObjects`, as a client's do. When an upload is aborted, the
// triggers `upload_deleted` and `part_deleted` list its blobs as garbage.

import { hasCode, VarveError } from "../../../shared/errors.ts";
import { DAY } from "../../../shared/time.ts";
import { combine, type Database, type Guard, guard, json, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { bucketsByIdQuery, lifecycleBucketQuery, sectionUnchanged } from "../../store/buckets.ts";
import { type Deletion, deleteObjects } from "../../store/delete.ts";
import {
  type Expiry,
  loneMarkerExpiry,
  noncurrentExpiry,
  objectExpiry,
  uploadExpiry,
} from "../../store/lifecycle.ts";
import { versionPageQuery } from "../../store/listing.ts";
import { StateEntry } from "../../store/maintenance/state.ts";
import { takeWithin } from "../../store/maintenance/take-within.ts";
import type { Bucket, Version } from "../../store/model.ts";
import { seemsLocked } from "../../store/retention.ts";
import {
  abortUploads,
  FORGET_CLEARED_BUCKETS,
  oldUploadsQuery,
  strandedUploadsQuery,
} from "../../store/uploads.ts";
import { today } from "../../store/usage-history.ts";
import { namedRowid, namedTable, versionIdOf } from "../../store/versions.ts";

const VERSION_CURSOR = new StateEntry<VersionCursor>("expiry-cursor", {
  bucketId: 0,
  place: null,
  passDay: 0,
  finishedDay: 0,
});
const UPLOAD_CURSOR = new StateEntry("upload-expiry-cursor", "");

/** One page is one commit, which deletes at most 1,000 names. */
const PAGE_VERSIONS = 1000;
const ROUND_VERSIONS = 3 * PAGE_VERSIONS;
const ROUND_PAGES = 25;
const ROUND_UPLOADS = 200;
/** Each part that is dropped writes rows, and a batch may run for 30 s. */
const ROUND_PARTS = 10_000;

/** The last version that was looked at, and how many non-current ones its key had up to there. */
export interface Place {
  key: string;
  seq: number;
  noncurrent: number;
}

interface VersionCursor {
  /** The first bucket that is not finished. */
  bucketId: number;
  place: Place | null;
  /** The day on which this pass began, and the day on which the last finished one did. */
  passDay: number;
  finishedDay: number;
}

export interface ExpiryOutcome {
  expiredVersions: number;
  abortedUploads: number;
  /** Whether work that is due is left, so that another round should follow at once. */
  more: boolean;
}

export function isDue(expiry: Expiry | null): boolean {
  return expiry !== null && expiry.at <= Date.now();
}

/** The prefix that all rules share, outside of which nothing can expire. */
function sharedPrefix(bucket: Bucket): string {
  const [first = "", ...others] = (bucket.config.lifecycle?.rules ?? []).map((rule) => rule.prefix ?? "");
  const characters = [...first];
  while (others.some((prefix) => !prefix.startsWith(characters.join("")))) characters.pop();
  return characters.join("");
}

/** A version that a rule deletes, now or later. */
interface Expiring extends Expiry {
  version: Version;
  deletion: Deletion;
}

function expiringOf(
  bucket: Bucket,
  version: Version,
  newer: number,
  next: Version | undefined,
): Expiring | null {
  const { key, versionId, seq: expectedSeq } = version;
  const by = (expiry: Expiry | null, deletion: Deletion): Expiring | null =>
    expiry && { ...expiry, version, deletion };
  if (!version.isLatest) {
    const expiry = seemsLocked(version) ? null : noncurrentExpiry(bucket, version, newer);
    return by(expiry, { key, versionId, expectedSeq, expectedLatest: false });
  }
  if (version.contentId !== null) return by(objectExpiry(bucket, version), { key, expectedSeq });
  return next?.key === key ? null : by(loneMarkerExpiry(bucket, version), { key, versionId, expectedSeq });
}

interface JudgedPage {
  /** Where to go on from, or null at the bucket's end. */
  place: Place | null;
  seen: number;
  expiring: Expiring[];
}

/** Finds when each version of one page expires, and changes nothing. The preview uses it too. */
export async function judgePage(db: Database, bucket: Bucket, from: Place | null): Promise<JudgedPage> {
  // One extra entry, which shows whether the page's last delete marker has versions behind it.
  const request = {
    prefix: sharedPrefix(bucket),
    delimiter: "",
    after: from?.key ?? "",
    limit: PAGE_VERSIONS + 1,
  };
  const page = await db.read(versionPageQuery(bucket, request, from ? versionIdOf(from.seq, 0) : undefined));
  const versions = page.entries.flatMap((entry) => ("item" in entry ? entry.item : []));

  let place = from;
  const expiring: Expiring[] = [];
  for (const [index, version] of versions.slice(0, PAGE_VERSIONS).entries()) {
    const newer = place?.key === version.key ? place.noncurrent : 0;
    const found = expiringOf(bucket, version, newer, versions[index + 1]);
    if (found) expiring.push(found);
    place = { key: version.key, seq: version.seq, noncurrent: version.isLatest ? 0 : newer + 1 };
  }
  return { place: versions.length > PAGE_VERSIONS ? place : null, seen: versions.length, expiring };
}

/** Refuses the deletion if a version has lost the tags that its rule asks for. Tags change without a new version. */
function stillTagged(bucket: Bucket, due: readonly Expiring[]): Guard {
  const rules = bucket.config.lifecycle?.rules.filter(({ tags }) => tags.length > 0) ?? [];
  const names = due
    .map(({ deletion, ruleId }) => ({ ...deletion, rule: rules.findIndex(({ id }) => id === ruleId) }))
    .filter(({ rule }) => rule >= 0);
  return guard(
    sql`NOT EXISTS (SELECT 1 FROM ${namedTable(names, ({ rule }) => [`$[${rule}]`])}
      CROSS JOIN versions ON versions.rowid = ${namedRowid(bucket.id)}
      CROSS JOIN json_each(${json(rules.map(({ tags }) => tags))}, named.value ->> 2) AS wanted
      WHERE wanted.value NOT IN (SELECT value FROM json_each(versions.tags)))`,
    () => new VarveError("ConditionalRequestConflict", "The object's tags changed meanwhile."),
  );
}

async function expirePage(
  runtime: Runtime,
  bucket: Bucket,
  from: Place | null,
): Promise<{ place: Place | null; seen: number; expired: number }> {
  const { place, seen, expiring } = await judgePage(runtime.db, bucket, from);
  const due = expiring.filter(isDue);
  const deletions = due.map(({ deletion }) => deletion);
  if (deletions.length === 0) return { place, seen, expired: 0 };
  try {
    const guards = [sectionUnchanged(bucket, "lifecycle"), stillTagged(bucket, due)];
    const { locked } = await deleteObjects(runtime, bucket, deletions, "expiry", guards);
    return { place, seen, expired: deletions.length - locked.size };
  } catch (error) {
    if (!hasCode(error, "ConditionalRequestConflict", "OperationAborted", "NoSuchBucket")) throw error;
    // A client wrote meanwhile, or changed the rules, so the page is judged again.
    return { place: from ?? { key: "", seq: 0, noncurrent: 0 }, seen, expired: 0 };
  }
}

async function expireVersions(
  runtime: Runtime,
  saved: VersionCursor,
): Promise<Omit<ExpiryOutcome, "abortedUploads">> {
  let cursor = saved.bucketId === 0 ? { ...saved, passDay: today() } : saved;
  let expiredVersions = 0;
  for (let pages = 0, seen = 0; pages < ROUND_PAGES && seen < ROUND_VERSIONS; pages++) {
    const bucket = await runtime.db.read(lifecycleBucketQuery(cursor.bucketId));
    if (!bucket) {
      cursor = { ...cursor, bucketId: 0, place: null, finishedDay: cursor.passDay };
      break;
    }
    const page = await expirePage(runtime, bucket, bucket.id === cursor.bucketId ? cursor.place : null);
    cursor = { ...cursor, bucketId: page.place ? bucket.id : bucket.id + 1, place: page.place };
    seen += page.seen;
    expiredVersions += page.expired;
  }
  await runtime.db.write([VERSION_CURSOR.set(cursor)]);
  // Versions expire at midnight, so only the day's first pass is hurried. Later passes move one round per cron run.
  return { expiredVersions, more: cursor.finishedDay < today() };
}

async function expireUploads(runtime: Runtime, after: string): Promise<{ aborted: number; more: boolean }> {
  const idleSince = Date.now() - runtime.settings.abandonedUploadDays * DAY;
  const { uploads, stranded } = await runtime.db.read(
    combine({
      uploads: oldUploadsQuery(after, Date.now() - DAY, ROUND_UPLOADS),
      stranded: strandedUploadsQuery(ROUND_UPLOADS),
    }),
  );
  const buckets = await runtime.db.read(bucketsByIdQuery(uploads.map(({ bucketId }) => bucketId)));
  const expired = uploads.filter((upload) => {
    const bucket = buckets.find(({ id }) => id === upload.bucketId);
    return upload.activeAt <= idleSince || (bucket && isDue(uploadExpiry(bucket, upload)));
  });
  const due = [...stranded, ...expired.filter(({ id }) => !stranded.some((upload) => upload.id === id))];
  const aborted = takeWithin(due, ROUND_PARTS, ({ parts }) => parts).map(({ id }) => id);
  const more = aborted.length < due.length;
  const next = uploads[ROUND_UPLOADS - 1]?.id ?? "";
  await runtime.db.write([
    abortUploads(aborted),
    FORGET_CLEARED_BUCKETS,
    UPLOAD_CURSOR.set(more ? after : next),
  ]);
  return { aborted: aborted.length, more: more || stranded.length === ROUND_UPLOADS };
}

export async function expire(runtime: Runtime): Promise<ExpiryOutcome> {
  const cursors = await runtime.db.read(
    combine({ versions: VERSION_CURSOR.query, uploads: UPLOAD_CURSOR.query }),
  );
  const uploads = await expireUploads(runtime, cursors.uploads);
  const { expiredVersions, more } = await expireVersions(runtime, cursors.versions);
  return { expiredVersions, abortedUploads: uploads.aborted, more: more || uploads.more };
}
