// Compares a bucket's current objects with a target's, a page at a time, by merging the two listings.

import type { ComparePage, ReplicaDifference } from "../../../contract/replication.ts";
import { hasCode, messageOf, VarveError } from "../../../shared/errors.ts";
import { SECOND } from "../../../shared/time.ts";
import { compareUtf8, MiB } from "../../core/bytes.ts";
import { rows, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { ByteRange } from "../../core/streams.ts";
import type { Bucket, Version } from "../../store/model.ts";
import { activeRules, covers, type ReplicationRule, ruleFor } from "../../store/replication/rules.ts";
import { toVersion, type VersionRow, versionColumns } from "../../store/versions.ts";
import { digestsOf, findRange, readRange } from "./bytes.ts";
import { listObjects, type RemoteObject } from "./calls.ts";
import { findDifference } from "./difference.ts";
import { isPermanent, type Remote, refusalOf } from "./remote.ts";

/** Keys from each side. Comparing bytes takes four calls a key. */
const PAGE_KEYS = { listings: 1000, bytes: 100 };
const RANGE_BYTES = 64 * MiB;
/** A request starts nothing new after this long, or after this much, since the clock stands still while it computes. */
const PER_REQUEST = { milliseconds: 10 * SECOND, bytes: 256 * MiB };
const MD5 = /^[\da-f]{32}$/;

type Cursor = NonNullable<ComparePage["next"]>;
type Finding = Omit<ReplicaDifference, "key">;
/** The request reached its limit at this offset in an object. */
type Unfinished = { resumeAt: number };

export interface Comparison {
  bucket: Bucket;
  target: string;
  prefix: string;
  bytes: boolean;
  cursor: Cursor;
}

interface Pair {
  key: string;
  here?: Version;
  there?: RemoteObject;
}

/** The next keys in order, up to where both listings have reached, and whether those are the last. */
async function pairsFrom(
  { db }: Runtime,
  remote: Remote,
  { bucket, prefix, bytes, cursor: { after } }: Comparison,
): Promise<{ pairs: Pair[]; isLast: boolean }> {
  const limit = bytes ? PAGE_KEYS.bytes : PAGE_KEYS.listings;
  const { objects, isTruncated } = await listObjects(remote, { prefix, after, limit });
  const keys = [after, ...objects.map(({ key }) => key)];
  if (
    (isTruncated && objects.length === 0) ||
    objects.some(({ key }, at) => compareUtf8(key, keys[at] ?? "") <= 0)
  ) {
    throw new VarveError(
      "InvalidRequest",
      "The target does not list its keys in order, so it cannot be compared.",
    );
  }
  const from = compareUtf8(prefix, after) > 0 ? sql`key >= ${prefix}` : sql`key > ${after}`;
  const found = await db.read(
    rows<VersionRow>(sql`SELECT ${versionColumns("without parts")} FROM versions
      WHERE bucket_id = ${bucket.id} AND ${from} AND is_latest AND content_id IS NOT NULL ORDER BY key LIMIT ${limit}`),
  );
  const versions = found.map(toVersion).filter(({ key }) => key.startsWith(prefix));
  const pairs = new Map<string, Pair>(versions.map((here) => [here.key, { key: here.key, here }]));
  for (const there of objects) pairs.set(there.key, { ...pairs.get(there.key), key: there.key, there });
  const ends = [isTruncated ? objects : [], versions.length === limit ? versions : []].flatMap(
    (side) => side.at(-1)?.key ?? [],
  );
  const reached = [...pairs.values()].filter(({ key }) => ends.every((end) => compareUtf8(key, end) <= 0));
  return { pairs: reached.toSorted((a, b) => compareUtf8(a.key, b.key)), isLast: ends.length === 0 };
}

function different(detail: string): Finding {
  return { kind: "different", detail };
}

function missing(here: Version, target: string, rules: readonly ReplicationRule[]): Finding {
  const failure = here.copies?.get(target)?.failure;
  if (failure) return { kind: "missing", detail: failure };
  if (here.attributes.replica) return { kind: "missing", detail: "It is a replica, which is not sent on." };
  if (!covers(rules, here))
    return { kind: "missing", detail: "It is older than its rule, which does not ask for existing objects." };
  const wasSent = here.copies?.get(target)?.place === "top";
  return {
    kind: "missing",
    detail: wasSent ? "It was sent, and is gone there." : "It has not been sent yet.",
  };
}

/** Compares by size and ETag. The ETag of an object that came in parts, or that the target encrypts, is no MD5. */
function compareListed(
  here: Version,
  there: RemoteObject,
  target: string,
  rules: readonly ReplicationRule[],
): Finding | null {
  if (here.size !== there.size) return different(`It has ${here.size} bytes here, and ${there.size} there.`);
  const copy = here.copies?.get(target);
  const isUnsent = !copy?.etag && !here.attributes.replica && covers(rules, here);
  if (isUnsent && there.etag !== here.etag)
    return different("What is there is not this version, which has not been sent yet.");
  const expected = copy?.etag ?? (MD5.test(here.etag) && MD5.test(there.etag) ? here.etag : undefined);
  const isSame = expected === undefined || there.etag === expected || there.etag === here.etag;
  return isSame ? null : different("It has another ETag there.");
}

async function compareRange(
  runtime: Runtime,
  remote: Remote,
  { bucket }: Comparison,
  here: Version,
  range: ByteRange,
): Promise<Finding | null> {
  const { key } = here;
  try {
    const difference = range.offset === 0 ? await findDifference(remote, here, undefined) : null;
    if (difference) return different(difference.detail);
    if (range.length === 0) return null;
    const part = await findRange(runtime.db, bucket.name, here, range);
    if (!part) return different("It changed here during the comparison.");
    const ours = await digestsOf(readRange(runtime, part));
    const headers = { range: `bytes=${range.offset}-${range.offset + range.length - 1}` };
    const theirs = await remote.stream({ method: "GET", key, headers }, digestsOf);
    return ours.sha256 === theirs.sha256 ? null : different("It has other bytes there.");
  } catch (error) {
    const isDamaged =
      refusalOf(error)?.code === "DataDamaged" || hasCode(error, "DataDamaged", "EncryptionKeyUnavailable");
    if (!isDamaged && !isPermanent(error)) throw error;
    return { kind: "unreadable", detail: messageOf(error) };
  }
}

export async function comparePage(
  runtime: Runtime,
  remote: Remote,
  comparison: Comparison,
): Promise<ComparePage> {
  const { bucket, target, bytes, cursor } = comparison;
  const rules = activeRules(bucket.config, target);
  const deadline = Date.now() + PER_REQUEST.milliseconds;
  const { pairs, isLast } = await pairsFrom(runtime, remote, comparison);
  const page: ComparePage = { same: 0, kept: 0, differences: [], next: cursor };
  let [after, read] = [cursor.after, 0];

  async function compareBytes(here: Version): Promise<Finding | Unfinished | null> {
    let offset = after === cursor.after && here.seq === cursor.seq ? cursor.offset : 0;
    do {
      if (read > 0 && (read >= PER_REQUEST.bytes || Date.now() > deadline)) return { resumeAt: offset };
      const length = Math.max(0, Math.min(RANGE_BYTES, here.size - offset));
      const finding = await compareRange(runtime, remote, comparison, here, { offset, length });
      read += length + 1;
      if (finding) return finding;
      offset += length;
    } while (offset < here.size);
    return null;
  }

  for (const { key, here, there } of pairs) {
    const rule = ruleFor(rules, here ?? { key, tags: [] });
    if (rule && here) {
      let finding: Finding | Unfinished | null = there
        ? compareListed(here, there, target, rules)
        : missing(here, target, rules);
      if (bytes && there?.size === here.size) finding = await compareBytes(here);
      if (finding && "resumeAt" in finding)
        return { ...page, next: { after, offset: finding.resumeAt, seq: here.seq } };
      if (finding) page.differences.push({ key, ...finding });
      else page.same++;
    } else if (rule?.deletions) {
      page.differences.push({ key, kind: "extra", detail: "Only the target has it." });
    } else if (rule) {
      page.kept++;
    }
    after = key;
  }
  return { ...page, next: isLast ? null : { after, offset: 0, seq: 0 } };
}
