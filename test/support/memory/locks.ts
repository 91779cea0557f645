// Object Lock on a deployment in memory.

import { expect } from "vitest";
import type { DefaultRetention } from "../../../src/contract/object-lock.ts";
import { DAY } from "../../../src/shared/time.ts";
import { type BucketChange, changeBucketSteps } from "../../../src/worker/store/buckets.ts";
import { deleteObjects } from "../../../src/worker/store/delete.ts";
import { legalHoldSteps, retentionSteps } from "../../../src/worker/store/locks.ts";
import type { RetentionChange } from "../../../src/worker/store/retention.ts";
import { versionQuery } from "../../../src/worker/store/versions.ts";
import * as client from "../../simulation/client.ts";
import { BUCKET, type Deployment } from "./deployment.ts";

export const governance = (days: number) => ({ mode: "GOVERNANCE", until: Date.now() + days * DAY }) as const;
export const compliance = (days: number) => ({ ...governance(days), mode: "COMPLIANCE" }) as const;

/** All of these are about the key `k`. */
export function locksOn({ runtime }: Deployment) {
  const bucket = () => client.bucketOf(runtime, BUCKET);
  const find = (versionId?: string) => runtime.db.read(versionQuery(BUCKET, { key: "k", versionId }));
  const version = async (versionId: string) =>
    (await find(versionId)) ?? expect.fail(`No version ${versionId}`);
  const configure = async (change: BucketChange) =>
    runtime.db.commit(changeBucketSteps(await bucket(), change));
  return {
    find,
    configure,
    enable: (defaultRetention?: DefaultRetention) =>
      configure({ versioning: "Enabled", objectLock: { defaultRetention } }),
    put: async (text = "kept") =>
      (await client.put(runtime, { bucket: BUCKET, key: "k" }, Buffer.from(text))).versionId,
    text: async (versionId?: string) => {
      const bytes = await client.get(runtime, { bucket: BUCKET, key: "k", versionId });
      return bytes && Buffer.from(bytes).toString();
    },
    retain: async (versionId: string, change: RetentionChange | null, bypass = false) =>
      runtime.db.commit(retentionSteps(await bucket(), await version(versionId), change, bypass)),
    hold: async (versionId: string, isOn: boolean) =>
      runtime.db.commit(legalHoldSteps(await bucket(), await version(versionId), isOn)),
    /** Gives whether the version went. */
    remove: async (versionId: string, bypass = false) =>
      (await deleteObjects(runtime, await bucket(), [{ key: "k", versionId, bypass }])).locked.size === 0,
  };
}
