// Routes that verify one object, and list the contents that were found damaged.

import * as v from "valibot";
import type { DamageReport, Verification } from "../../../contract/maintenance.ts";
import { VarveError } from "../../../shared/errors.ts";
import { maySeeStats } from "../../access/index.ts";
import { GiB } from "../../core/bytes.ts";
import type { Exchange } from "../../core/exchange.ts";
import { DIGEST_STRETCH_BYTES } from "../../delta/digest.ts";
import { verifyContent } from "../../jobs/maintenance/verify.ts";
import { affectedQuery, damageQuery } from "../../store/maintenance/damage.ts";
import { UNDISCLOSED_DAMAGE } from "../../store/storage-report.ts";
import { asAdmin } from "../admin/admin.ts";
import { countParameter, parseQuery, toPage } from "../http.ts";
import { readableObject } from "../readable-object.ts";

const MAX_AFFECTED = 1000;

const DamagePage = v.object({ after: v.optional(v.string(), ""), limit: countParameter(20, 50) });

export async function verifyObject(exchange: Exchange): Promise<Verification> {
  const { caller, bucket, version, stored } = await readableObject(exchange);
  if (version.size > DIGEST_STRETCH_BYTES) {
    throw new VarveError(
      "EntityTooLarge",
      `One request verifies up to ${DIGEST_STRETCH_BYTES / GiB} GiB. The scrub checks objects of any size.`,
    );
  }
  const { damage, sha256 } = await verifyContent(exchange.runtime, stored);
  const expected = stored.content.sha256;
  const sound = expected
    ? "The stored bytes have the SHA-256 of the upload."
    : "Every stored frame passes its check.";
  return {
    bucket: bucket.name,
    key: version.key,
    version_id: version.versionId,
    valid: damage === null,
    expected_sha256: expected,
    actual_sha256: sha256,
    message: damage && !maySeeStats(exchange, caller, bucket) ? UNDISCLOSED_DAMAGE : (damage ?? sound),
  };
}

export async function getDamage(exchange: Exchange): Promise<DamageReport> {
  await asAdmin(exchange);
  const { db } = exchange.runtime;
  const { after, limit } = parseQuery(DamagePage, exchange);
  const found = await db.read(damageQuery(after, limit + 1));
  const { items, next } = toPage(found, limit, ({ id }) => id);
  const damaged: DamageReport["damaged"] = [];
  for (const { id, ...content } of items) {
    const affected = await db.read(affectedQuery(id, MAX_AFFECTED + 1));
    damaged.push({
      content_id: id,
      ...content,
      affected: affected
        .slice(0, MAX_AFFECTED)
        .map(({ key, versionId, through }) => ({ key, version_id: versionId, through })),
      affected_truncated: affected.length > MAX_AFFECTED,
    });
  }
  return { damaged, next };
}
