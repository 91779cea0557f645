// GET /object: an object's details, and how it is stored.

import type { ObjectInfo, Storage } from "../../../contract/storage.ts";
import { isoTime } from "../../../shared/time.ts";
import {
  ANONYMOUS,
  decide,
  effectiveOwnership,
  maySeeKey,
  maySeeStats,
  publicReasons,
} from "../../access/index.ts";
import type { Exchange } from "../../core/exchange.ts";
import { isCompressed } from "../../store/compressed/frames.ts";
import { replicationStatus } from "../../store/replication/copies.ts";
import {
  referenceQuery,
  toStorageReport,
  UNDISCLOSED_DAMAGE,
  undisclosedStorage,
} from "../../store/storage-report.ts";
import { type ReadableObject, readableObject } from "../readable-object.ts";
import { toOwnershipInfo } from "./ownership.ts";

/**
 * For callers who may not see the bucket's stats. The real form would reveal that similar or equal objects exist.
 */
function toUndisclosedStorage({ stored }: ReadableObject): Storage {
  const { form, storedSize, reason, explanation } = undisclosedStorage(stored);
  return {
    form,
    compressed: false,
    stored_size: storedSize,
    reason,
    explanation,
    reference: null,
    content_id: "",
    dependents: 0,
    copies: 1,
    damage: (stored.content.damage ?? stored.reference?.damage) ? UNDISCLOSED_DAMAGE : null,
  };
}

async function readStorage(exchange: Exchange, { caller, bucket, stored }: ReadableObject): Promise<Storage> {
  const { form, storedSize, referenceId, reason, explanation } = toStorageReport(stored);
  const [reference] = referenceId
    ? await exchange.runtime.db.read(referenceQuery(bucket.id, referenceId))
    : [];
  const named = reference?.key && maySeeKey(exchange, caller, bucket, reference.key) ? reference : undefined;
  return {
    form,
    compressed: isCompressed(stored.content),
    stored_size: storedSize,
    reason,
    explanation,
    reference: reference
      ? {
          id: reference.id,
          key: named?.key ?? null,
          version_id: named?.versionId ?? null,
          size: reference.size,
        }
      : null,
    content_id: stored.content.id,
    dependents: stored.content.dependentCount,
    copies: stored.content.versionCount,
    damage: stored.content.damage ?? stored.reference?.damage ?? null,
  };
}

export async function getObjectInfo(exchange: Exchange): Promise<ObjectInfo> {
  const object = await readableObject(exchange);
  const { caller, bucket, version, stored, request } = object;
  const seesOwnership = decide(exchange, caller, { ...request, action: "s3:GetObjectAcl" }).allowed;
  return {
    bucket: bucket.name,
    key: version.key,
    version_id: version.versionId,
    size: version.size,
    etag: version.etag,
    sha256: stored.content.sha256,
    checksum: version.attributes.checksum ?? null,
    last_modified: isoTime(version.modifiedAt),
    headers: version.attributes.headers,
    metadata: version.attributes.metadata,
    ownership: seesOwnership ? toOwnershipInfo(effectiveOwnership(bucket, version.ownership)) : null,
    public: decide(exchange, ANONYMOUS, request).allowed,
    public_reasons: publicReasons(exchange, { ...request, bucket }),
    replication: replicationStatus(bucket, version),
    storage: maySeeStats(exchange, caller, bucket)
      ? await readStorage(exchange, object)
      : toUndisclosedStorage(object),
  };
}
