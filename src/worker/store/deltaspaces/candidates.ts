// Finds contents that a pack job could use as its reference. Each whole content that may become one has a row in
// `profiles`, with a sketch of its bytes and a list of traits: hashes of its name, its folder and landmarks in its
// bytes (see delta/likeness.ts). The candidates are the newest contents that share a trait with the job's content, so
// a look-up reads a fixed number of rows however large the bucket is.
//
// The triggers `profile_created`, `profile_extended` and `profile_deleted` keep `likeness`, the index from trait to
// content. `profile_extended` indexes only the last trait of the list, so each UPDATE may append only one.

import { createHash } from "node:crypto";
import { type Guard, guard, json, type Query, rows, type Sql, sql } from "../../core/database.ts";
import { CANDIDATES_PER_TRAIT, type Candidate, type Deltaspace, traitsOf } from "../../delta/likeness.ts";
import type { Sketch } from "../../delta/sketch.ts";
import type { Job } from "../pack-queue/jobs.ts";
import { jobOutdated } from "../pack-queue/leases.ts";

/** A reference also collects the name and folder traits of its dependents, until it has this many traits. */
const MAX_TRAITS = 48;

export type StoredCandidate = Candidate & Deltaspace & { id: string };

function traitsFor(
  { bucketId, key }: Job,
  sketch: Sketch,
): { name: number; folder: number; landmarks: number[] } {
  const hash = (trait: string): number =>
    createHash("sha256").update(`${bucketId} ${trait}`).digest().readUIntBE(0, 6);
  const { name, folder, landmarks } = traitsOf(key, sketch);
  return { name: hash(name), folder: hash(folder), landmarks: landmarks.map(hash) };
}

function newestWith(traits: number[]): Sql {
  return sql`SELECT newest.value AS id FROM json_each(${json(traits)}) AS wanted,
    json_each((SELECT json_group_array(content_id) FROM (SELECT content_id FROM likeness
      WHERE trait = wanted.value ORDER BY content_id DESC LIMIT ${CANDIDATES_PER_TRAIT}))) AS newest`;
}

/** Holds for a row of `contents` that new deltas may depend on. */
export const CAN_BE_REFERENCE = sql`(contents.reference_id IS NULL AND contents.damage IS NULL
  AND NOT EXISTS (SELECT 1 FROM retirements WHERE retirements.reference_id = contents.id))`;

/**
 * Newest first. For a repack, `formerReference` is the delta's present reference: it and its heir are considered too.
 */
export function candidatesQuery(
  job: Job,
  sketch: Sketch,
  formerReference: string | null,
): Query<StoredCandidate[]> {
  const { name, folder, landmarks } = traitsFor(job, sketch);
  // Candidates that are related by name. If an earlier version of the key is a delta, its reference is taken.
  const namesakes = sql`${newestWith([name])}
    UNION ALL SELECT ${formerReference}
    UNION ALL SELECT heir_id FROM retirements WHERE reference_id = ${formerReference}
    UNION ALL SELECT coalesce(earlier.reference_id, earlier.id)
      FROM (SELECT content_id FROM versions WHERE bucket_id = ${job.bucketId} AND key = ${job.key}
        ORDER BY seq DESC LIMIT ${CANDIDATES_PER_TRAIT}) AS recent
      CROSS JOIN contents AS earlier ON earlier.id = recent.content_id`;
  return rows<StoredCandidate>(sql`
    SELECT contents.id, sketch, max(named) AS isNamesake, size, stored_size AS storedSize,
      dependent_size AS dependentSize, dependent_stored_size AS dependentStoredSize
    FROM (SELECT id, 1 AS named FROM (${namesakes})
      UNION ALL SELECT id, 0 FROM (${newestWith([folder, ...landmarks])})) AS found
    CROSS JOIN contents ON contents.id = found.id
    CROSS JOIN profiles ON profiles.content_id = found.id
    WHERE +bucket_id = ${job.bucketId} AND contents.id <> ${job.contentId} AND ${CAN_BE_REFERENCE}
    GROUP BY found.id ORDER BY found.id DESC`);
}

/**
 * Fails if a candidate has appeared that is not in `seen`. Jobs in different lanes may hold similar contents and both
 * decide to stay whole. With this guard only the first commits. The second searches again, and finds the first.
 */
export function noNewCandidate(job: Job, sketch: Sketch, seen: readonly string[]): Guard {
  const { name, landmarks } = traitsFor(job, sketch);
  // Free jobs run in parallel on unrelated files with the same name trait, and would keep failing each other's guard.
  const traits = job.isFree ? landmarks : [name, ...landmarks];
  return guard(
    sql`NOT EXISTS (SELECT 1 FROM (${newestWith(traits)}) AS found
      CROSS JOIN contents ON contents.id = found.id
      WHERE +bucket_id = ${job.bucketId} AND ${CAN_BE_REFERENCE}
        AND found.id NOT IN (SELECT value FROM json_each(${json([job.contentId, ...seen])})))`,
    jobOutdated,
  );
}

/**
 * Makes the job's content, which must be whole, a candidate for later jobs. If it has a profile with another sketch,
 * as from an earlier release, the sketch is replaced and the old traits are kept beside the new ones.
 */
export function publishProfile(job: Job, sketch: Sketch): Sql {
  const { name, folder, landmarks } = traitsFor(job, sketch);
  const own = sql`FROM profiles WHERE content_id = ${job.contentId}`;
  return sql`INSERT OR REPLACE INTO profiles (content_id, sketch, traits)
    SELECT ${job.contentId}, ${sketch}, (SELECT json_group_array(value) FROM (
      SELECT value FROM json_each(${json([name, folder, ...landmarks])})
      UNION SELECT value FROM json_each((SELECT traits ${own}))))
    WHERE NOT EXISTS (SELECT 1 ${own} AND sketch = ${sketch})`;
}

/** A delta has no profile. Its name and folder traits are added to its reference, so that similar keys find that. */
export function addTraitsToReference(job: Job, sketch: Sketch, referenceId: string): Sql[] {
  const { name, folder } = traitsFor(job, sketch);
  return [name, folder].map(
    (trait) => sql`UPDATE profiles SET traits = json_insert(traits, '$[#]', CAST(${trait} AS INTEGER))
      WHERE content_id = ${referenceId} AND json_array_length(traits) < ${MAX_TRAITS}
        AND NOT EXISTS (SELECT 1 FROM likeness WHERE trait = ${trait} AND content_id = ${referenceId})`,
  );
}
