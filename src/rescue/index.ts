// Opens a store from its R2 objects alone, with the Worker's own readers but no binding. It runs in Node, from
// version 20 on, for `varve rescue`, and never writes to the store. The index is rebuilt in memory, and objects are
// streamed. In this folder, "the record" means the snapshots and the journal together.

import { BUCKETS } from "../worker/core/tables.ts";
import { listBucket } from "./bucket.ts";
import { Contents } from "./contents.ts";
import { digestOf } from "./digest.ts";
import { MissingKeys } from "./missing-keys.ts";
import { replayRecord } from "./replay.ts";
import type { RescuedObject, RescuedStore, RescueRequest } from "./types.ts";
import { findUnrecorded } from "./unrecorded.ts";
import { inListingOrder, recordedVersions } from "./versions.ts";

export async function openStore(request: RescueRequest): Promise<RescuedStore> {
  const { only, allVersions, salvage } = request;
  const isWanted = ({ bucket, key }: Pick<RescuedObject, "bucket" | "key">): boolean =>
    !only || (bucket === only.bucket && key.startsWith(only.prefix));

  const bucket = await listBucket(request.source, request.keys);
  const missingKeys = new MissingKeys();
  const replayed = await replayRecord(bucket.archive, missingKeys);
  const recordLacksKey = !missingKeys.isEmpty;
  const contents = new Contents(bucket, replayed.tables);
  const recorded = await recordedVersions(replayed.tables, contents);
  const context = { bucket, replayed, contents, recorded, salvage, missingKeys, isWanted };
  const unrecorded = await findUnrecorded(context);

  const versions = [...unrecorded.objects, ...recorded];
  const isShown = ({ isLatest, contentId }: RescuedObject): boolean =>
    allVersions || (isLatest && contentId !== null);
  const names = replayed.tables.all(BUCKETS.name).map(({ name }) => String(name));
  return {
    snapshot: replayed.snapshot?.id ?? null,
    recordedUntil: replayed.recordedUntil,
    exact: replayed.exact,
    recordLacksKey,
    buckets: [...new Set([...names, ...versions.map((version) => version.bucket)])].sort(),
    objects: inListingOrder(versions.filter((version) => isWanted(version) && isShown(version))),
    problems: [...missingKeys.problems(), ...replayed.problems, ...unrecorded.problems],
    checkPresence: ({ contentId, size }) => contents.checkPresence(contentId ?? "", size),
    readings: ({ contentId, size }) => contents.readings(contentId ?? "", size),
    digestOf,
  };
}
