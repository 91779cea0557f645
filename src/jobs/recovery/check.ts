// Finds contents whose blobs are not in R2, and at the end reports what is still damaged.

import { rows, type Sql, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { contentFolder } from "../../store/blobs/format.ts";
import { RELEASE_UNUSED } from "../../store/contents.ts";
import type { Content } from "../../store/model.ts";
import { affectedVersions, type Damage, damageQuery, markDamage } from "../../store/upkeep/damage.ts";
import { blobKey, listBlobs } from "../../store/upkeep/holdings.ts";
import { contentPage } from "../../store/upkeep/walk.ts";
import { OUTDATED, settleLatest } from "./rows.ts";
import type { Move, Recovery } from "./state.ts";

const CONTENTS_PER_MOVE = 500;
const DAMAGED_PER_MOVE = 20;

const MISSING = "Stored data is damaged: a blob is missing. Uploading the same bytes again repairs it.";

/** Both sides are in order of their keys, so one listing answers for many contents. */
async function findIncomplete(runtime: Runtime, contents: Content[]): Promise<Content[]> {
  const incomplete = new Set<Content>();
  let listed = new Set<string>();
  let listedUpTo: string | null = "";
  for (const content of contents) {
    for (const key of content.blobs.map(({ id }) => contentFolder(content.id) + id).sort()) {
      let after = key.slice(0, -1);
      while (listedUpTo !== null && listedUpTo < key) {
        const { blobs, next } = await listBlobs(runtime, after);
        listed = new Set(blobs.map(blobKey));
        listedUpTo = next;
        after = next ?? after;
      }
      if (!listed.has(key)) incomplete.add(content);
    }
  }
  return [...incomplete];
}

async function markIncomplete(
  runtime: Runtime,
  cursor: string,
  markFor: (content: Content) => string,
): Promise<Move> {
  const { page, next } = await contentPage(runtime.db, cursor, CONTENTS_PER_MOVE);
  const contents = page.map(({ content }) => content);
  const incomplete = await findIncomplete(runtime, contents);
  return { steps: incomplete.map((content) => markDamage(content, markFor(content))), cursor: next };
}

/** Before the snapshot is applied, so that its forms take the place of those that are gone. */
export function checkPresentIndex(runtime: Runtime, { cursor }: Recovery): Promise<Move> {
  return markIncomplete(runtime, cursor, () => OUTDATED);
}

export async function checkRestoredIndex(runtime: Runtime, { cursor, snapshot }: Recovery): Promise<Move> {
  if (snapshot === null) return { steps: [], cursor: null };
  return markIncomplete(runtime, cursor, ({ damage }) => damage ?? MISSING);
}

/** A version that the rollback brought back without its bytes, and that the snapshot does not have. */
async function dropDeleted(runtime: Runtime, { id, bucket }: Damage, before: number): Promise<Sql[]> {
  const deleted = sql`FROM versions WHERE content_id = ${id} AND modified_at < ${before}`;
  const keys = await runtime.db.read(rows<{ key: string }>(sql`SELECT DISTINCT key ${deleted}`));
  return [
    sql`INSERT INTO findings (kind, bucket, key, content_id, detail)
        SELECT 'deleted', ${bucket}, key, content_id, 'It was deleted before the snapshot.' ${deleted}`,
    sql`DELETE ${deleted}`,
    settleLatest(keys.map(({ key }) => ({ bucket, key }))),
  ];
}

export async function forgetDeleted(runtime: Runtime, recovery: Recovery): Promise<Move> {
  const { cursor, snapshot, snapshotIntact } = recovery;
  if (snapshot === null || !snapshotIntact) return { steps: [], cursor: null };
  const damaged = await runtime.db.read(damageQuery(cursor, DAMAGED_PER_MOVE));
  const steps: Sql[] = [];
  for (const content of damaged) {
    if (content.damage === OUTDATED) steps.push(...(await dropDeleted(runtime, content, snapshot.beganAt)));
  }
  return { steps: [...steps, ...RELEASE_UNUSED], cursor: damaged.at(-1)?.id ?? null };
}

export async function reportLost({ db }: Runtime, { cursor }: Recovery): Promise<Move> {
  const damaged = await db.read(damageQuery(cursor, DAMAGED_PER_MOVE));
  const steps = damaged.flatMap(({ id, bucket, damage }) => [
    sql`INSERT INTO findings (kind, bucket, key, content_id, detail)
        SELECT 'lost', ${bucket}, key, ${id}, iif(through = 'content', '', 'Its reference: ') || ${damage}
        FROM (${affectedVersions(id)})`,
    // The mark means something to this recovery only.
    sql`UPDATE contents SET damage = ${MISSING} WHERE id = ${id} AND damage = ${OUTDATED}`,
  ]);
  return { steps, cursor: damaged.at(-1)?.id ?? null };
}
