// Routes that list a bucket's deltaspaces, and the dependents of one.

import * as v from "valibot";
import type {
  Deltaspace,
  DeltaspaceDetail,
  DeltaspaceMember,
  DeltaspacePage,
} from "../../../contract/storage.ts";
import { VarveError } from "../../../shared/errors.ts";
import { isoTime } from "../../../shared/time.ts";
import { combine } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { timeOfId } from "../../core/ids.ts";
import {
  dependentPageQuery,
  type NamedContent,
  referencePageQuery,
  referenceQuery,
} from "../../store/storage-report.ts";
import { countParameter, type PathParameters, parseQuery, toPage } from "../http.ts";
import { requireStats, signedInWithBucket } from "./bucket-checks.ts";

const Paging = v.object({ after: v.optional(v.string(), ""), limit: countParameter(100, 1000) });

async function authorizedBucketId(exchange: Exchange, name: string): Promise<number> {
  const { caller, bucket } = await signedInWithBucket(exchange, name);
  requireStats(exchange, caller, bucket);
  return bucket.id;
}

function toMember({ id, key, versionId, size, storedSize }: NamedContent): DeltaspaceMember {
  return { id, key, version_id: versionId, size, stored_size: storedSize, created_at: isoTime(timeOfId(id)) };
}

function toDeltaspace(reference: NamedContent): Deltaspace {
  const totalSize = reference.dependentSize + (reference.key === null ? 0 : reference.size);
  const storedSize = reference.dependentStoredSize + reference.storedSize;
  return {
    reference: toMember(reference),
    dependents: reference.dependentCount,
    total_size: totalSize,
    compressed_size: storedSize,
    space_saved: totalSize - storedSize,
  };
}

export async function listDeltaspaces(
  exchange: Exchange,
  { bucket = "" }: PathParameters,
): Promise<DeltaspacePage> {
  const { after, limit } = parseQuery(Paging, exchange);
  const bucketId = await authorizedBucketId(exchange, bucket);
  const found = await exchange.runtime.db.read(referencePageQuery(bucketId, after, limit + 1));
  const { items, next } = toPage(found, limit, ({ id }) => id);
  return { deltaspaces: items.map(toDeltaspace), next };
}

export async function getDeltaspace(
  exchange: Exchange,
  { bucket = "", id = "" }: PathParameters,
): Promise<DeltaspaceDetail> {
  const { after, limit } = parseQuery(Paging, exchange);
  const bucketId = await authorizedBucketId(exchange, bucket);
  const { references, members } = await exchange.runtime.db.read(
    combine({ references: referenceQuery(bucketId, id), members: dependentPageQuery(id, after, limit + 1) }),
  );
  const [reference] = references;
  if (!reference) throw new VarveError("NoSuchEntity", `${bucket} has no deltaspace ${id}.`);
  const { items, next } = toPage(members, limit, (member) => member.id);
  return { ...toDeltaspace(reference), members: items.map(toMember), next };
}
