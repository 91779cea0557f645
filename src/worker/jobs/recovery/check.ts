// The "check" phase marks contents as damaged whose blobs are not in R2. After the salvage, the "report" phase
// lists the versions that are still damaged as lost.

import { sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { contentFolder } from "../../store/blobs/format.ts";
import { contentPage } from "../../store/maintenance/content-pages.ts";
import { affectedVersions, damageQuery, markDamage } from "../../store/maintenance/damage.ts";
import { blobKey, listBlobs } from "../../store/maintenance/known-blobs.ts";
import type { Content } from "../../store/model.ts";
import type { Move, Recovery } from "./state.ts";

const CONTENTS_PER_MOVE = 500;
const DAMAGED_PER_MOVE = 20;

const MISSING =
  "Stored data is damaged: one of its R2 objects is missing. Uploading the same bytes again repairs it.";

/** Contents and R2's listing are both in key order, so one page of the listing serves many contents. */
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

export async function checkBlobs(runtime: Runtime, { cursor }: Recovery): Promise<Move> {
  const { page, next } = await contentPage(runtime.db, cursor, CONTENTS_PER_MOVE);
  const incomplete = await findIncomplete(
    runtime,
    page.map(({ content }) => content),
  );
  return { steps: incomplete.map((content) => markDamage(content, content.damage ?? MISSING)), cursor: next };
}

export async function reportLost({ db }: Runtime, { cursor }: Recovery): Promise<Move> {
  const damaged = await db.read(damageQuery(cursor, DAMAGED_PER_MOVE));
  const steps = damaged.map(
    ({ id, bucket, damage }) => sql`INSERT INTO findings (kind, bucket, key, content_id, detail)
      SELECT 'lost', ${bucket}, key, ${id}, iif(through = 'content', '', 'Its reference: ') || ${damage}
      FROM (${affectedVersions(id)})`,
  );
  return { steps, cursor: damaged.at(-1)?.id ?? null };
}
