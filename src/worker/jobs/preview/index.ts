// What a bucket's rules would delete now. It asks the code that maintenance asks, and deletes nothing.

import type { ExpiryPreview, KeepRule, KeepRulePreview } from "../../../contract/expiry.ts";
import { isoTime } from "../../../shared/time.ts";
import { MiB } from "../../core/bytes.ts";
import { type Database, sql } from "../../core/database.ts";
import { type Reservation, reserveMemory } from "../../core/memory.ts";
import { uploadExpiry } from "../../store/lifecycle.ts";
import type { Bucket } from "../../store/model.ts";
import { releasePageQuery } from "../../store/releases.ts";
import { uploadSizesQuery } from "../../store/uploads.ts";
import { isDue, judgePage, type Place } from "../maintenance/expire.ts";
import { applyPage, beginPass, endRanking, nextPage } from "../maintenance/keep/pass.ts";
import { remnantsQuery } from "../maintenance/keep/remnants.ts";
import { addTo, Tally } from "./tally.ts";

/**
 * Rows that each walk of the index may read. When the keep rules have used theirs up, each further rule gets one
 * page.
 */
const WALK_ROWS = 50_000;
const MAX_UPLOADS = 5000;
const SAMPLE_RELEASES = 10;
/** The tally at its largest, and a page. */
const MEMORY_BYTES = 24 * MiB;

interface Preview {
  db: Database;
  bucket: Bucket;
  tally: Tally;
  reservation: Reservation;
  rowsLeft: Record<"ranking" | "selecting", number>;
  complete: boolean;
}

async function previewKeepRule(
  preview: Preview,
  rule: KeepRule,
  remnants: string[],
): Promise<KeepRulePreview> {
  const { db, bucket, tally, rowsLeft } = preview;
  const taken = { going: 0, sample: [] as string[] };
  let pass = beginPass(rule);
  let lastTaken: string | undefined;
  while (pass.phase.name !== "done") {
    const walk = pass.phase.name === "rank" ? "ranking" : "selecting";
    const found = await db.read(releasePageQuery(bucket, rule, nextPage(pass, rule)));
    const next = applyPage(pass, { bucket, rule, remnants }, found);
    await tally.add(next.objects, "keep_newest");
    preview.reservation.renew();
    // A large folder is named with each of its pages.
    const releases = next.releases.filter((name) => name !== lastTaken);
    lastTaken = next.releases.at(-1);
    taken.going += releases.length;
    taken.sample = [...taken.sample, ...releases].slice(0, SAMPLE_RELEASES);

    pass = next.pass;
    rowsLeft[walk] -= found.length;
    const goesOn = walk === "ranking" ? pass.phase.name === "rank" : pass.phase.name !== "done";
    if (rowsLeft[walk] > 0 || !goesOn) continue;
    preview.complete = false;
    if (walk === "selecting") break;
    pass = endRanking(pass, rule);
  }
  return { ...rule, releases: pass.releases, spared: pass.spared, ...taken };
}

async function previewLifecycle(preview: Preview): Promise<ExpiryPreview["later"]> {
  const { db, bucket, tally } = preview;
  const later = { count: 0, size: 0 };
  let firstAt = Number.POSITIVE_INFINITY;
  let place: Place | null = null;
  let rowsLeft = WALK_ROWS;
  const expiresVersions = bucket.config.lifecycle?.rules.some(
    (rule) => rule.enabled && (rule.expiration || rule.noncurrentExpiration),
  );
  while (expiresVersions) {
    const page = await judgePage(db, bucket, place);
    const due = page.expiring.filter(isDue);
    await tally.add(
      due.map(({ version, deletion }) => ({ ...version, versionId: deletion.versionId })),
      "lifecycle",
    );
    preview.reservation.renew();
    for (const { version, at } of page.expiring) {
      if (version.contentId === null || tally.has(version)) continue;
      addTo(later, version.size);
      firstAt = Math.min(firstAt, at);
    }
    place = page.place;
    rowsLeft -= page.seen;
    if (!place || rowsLeft <= 0) break;
  }
  preview.complete &&= place === null;
  return { ...later, first_at: later.count > 0 ? isoTime(firstAt) : null };
}

async function previewUploads(preview: Preview): Promise<ExpiryPreview["aborted_uploads"]> {
  const { db, bucket } = preview;
  const aborted = { count: 0, size: 0 };
  if (!bucket.config.lifecycle?.rules.some((rule) => rule.enabled && rule.abortUploadDays)) return aborted;
  const uploads = await db.read(uploadSizesQuery(bucket, MAX_UPLOADS));
  for (const upload of uploads) if (isDue(uploadExpiry(bucket, upload))) addTo(aborted, upload.size);
  preview.complete &&= uploads.length < MAX_UPLOADS;
  return aborted;
}

/** `bucket` carries the rules, which need not be the saved ones. */
export async function previewExpiry(db: Database, bucket: Bucket): Promise<Omit<ExpiryPreview, "warnings">> {
  const reservation = await reserveMemory(MEMORY_BYTES);
  try {
    const rowsLeft = { ranking: WALK_ROWS, selecting: WALK_ROWS };
    const preview: Preview = {
      db,
      bucket,
      tally: new Tally(db, bucket),
      reservation,
      rowsLeft,
      complete: true,
    };
    const remnants = (await db.read(remnantsQuery(sql`${bucket.id}`)))(bucket);
    const keep_newest: KeepRulePreview[] = [];
    for (const rule of bucket.config.keepNewest ?? [])
      keep_newest.push(await previewKeepRule(preview, rule, remnants));
    const later = await previewLifecycle(preview);
    const aborted_uploads = await previewUploads(preview);
    const totals = await preview.tally.totals();
    return {
      bucket: bucket.name,
      complete: preview.complete,
      ...totals,
      aborted_uploads,
      later,
      keep_newest,
    };
  } finally {
    reservation.release();
  }
}
