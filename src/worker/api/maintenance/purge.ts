// Routes for purging. A reference stays in R2 after its own object is deleted, as long as it has dependents. A
// purge has the packer repack those without it, so that the deleted bytes can be collected.

import * as v from "valibot";
import { PurgeRequest, type PurgeStatus } from "../../../contract/maintenance.ts";
import { VarveError } from "../../../shared/errors.ts";
import { audit } from "../../access/index.ts";
import { sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import type { Runtime } from "../../core/runtime.ts";
import { repackDependents } from "../../jobs/packer/index.ts";
import { bucketQuery } from "../../store/buckets.ts";
import { retainedQuery } from "../../store/maintenance/retained.ts";
import type { Bucket } from "../../store/model.ts";
import { asAdmin } from "../admin/admin.ts";
import { parseBody, parseQuery, toPage } from "../http.ts";
import { requireBucket } from "../storage/bucket-checks.ts";

/** Each reference takes a few D1 calls to purge. */
const PAGE = 100;

const RetainedPage = v.object({ bucket: v.string(), after: v.optional(v.string(), "") });

async function readPurgeStatus({ db }: Runtime, bucket: Bucket, after: string): Promise<PurgeStatus> {
  const found = await db.read(retainedQuery(bucket.id, sql`id > ${after}`, PAGE + 1));
  const { items, next } = toPage(found, PAGE, ({ id }) => id);
  const retained = items.map(({ id, size, dependents, retiring }) => ({
    reference_id: id,
    size,
    dependents,
    purging: retiring === 1,
  }));
  return { bucket: bucket.name, retained, next };
}

export async function getRetained(exchange: Exchange): Promise<PurgeStatus> {
  const { bucket: name, after } = parseQuery(RetainedPage, exchange);
  const { found } = await asAdmin(exchange, bucketQuery(name));
  return readPurgeStatus(exchange.runtime, requireBucket(found, name), after);
}

export async function purge(exchange: Exchange): Promise<PurgeStatus> {
  const { runtime } = exchange;
  const { caller, body } = await asAdmin(exchange);
  const { bucket: name, reference_id: id } = parseBody(PurgeRequest, body);
  const bucket = requireBucket(await runtime.db.read(bucketQuery(name)), name);
  const only = id === undefined ? sql`NOT retiring` : sql`id = ${id}`;
  const chosen = await runtime.db.read(retainedQuery(bucket.id, only, PAGE));
  if (id !== undefined && chosen.length === 0) {
    throw new VarveError(
      "NoSuchEntity",
      `${name} has no deleted reference ${id}. Every version with those bytes has to be deleted first.`,
    );
  }
  const references = chosen.map((reference) => reference.id);
  audit(exchange, caller, { kind: "admin", action: "storage.purge", target: name, detail: { references } });
  for (const reference of references) await repackDependents(runtime, reference);
  return readPurgeStatus(runtime, bucket, "");
}
