// No lock, and no public access block, is lost in a recovery, whichever side of a rollback it was placed on.

import * as v from "valibot";
import { expect, test } from "vitest";
import { PublicAccessBlock } from "../../../src/contract/public.ts";
import { type BucketChange, createBucketSteps, deleteBucket } from "../../../src/worker/store/buckets.ts";
import * as client from "../../simulation/client.ts";
import { BUCKET, type Deployment, memoryDeployment } from "../../support/memory/deployment.ts";
import {
  bookmark,
  expectExactRecovery,
  recoverFully,
  rolledBack,
  ship,
  snapshot,
  useQuietClock,
} from "../../support/memory/history.ts";
import { compliance, governance, locksOn } from "../../support/memory/locks.ts";

useQuietClock();

type Locks = ReturnType<typeof locksOn>;
type Act = (locks: Locks, id: string) => Promise<unknown>;

const enabled: Act = (locks) => locks.enable();

/** Both histories start with the null version of `k`, and what `common` does. Gives the recovered index. */
async function diverge(common: Act, journalled: Act, late: Act) {
  const original = await memoryDeployment();
  const id = await locksOn(original).put();
  await common(locksOn(original), id);
  await ship(original);
  const moment = bookmark(original);
  await journalled(locksOn(original), id);
  await ship(original);
  const behind = await rolledBack(original, moment);
  await late(locksOn(behind), id);
  const findings = (await recoverFully(behind)).filter(({ kind }) => kind !== "unexplained");
  return { ...locksOn(behind), id, findings, bucket: await client.bucketOf(behind.runtime, BUCKET) };
}

test("locks come back from the journal and from a snapshot, over an index that is full of them", async () => {
  const deployment = await memoryDeployment();
  const { enable, put, retain, hold, remove } = locksOn(deployment);
  await enable({ mode: "GOVERNANCE", period: { years: 1 } });
  const [first, second] = [await put(), await put(), await put()];
  await retain(first, { mode: "COMPLIANCE", eventHold: { days: 3 } }, true);
  await hold(first, true);
  const moment = bookmark(deployment);
  await remove(second, true);
  await expectExactRecovery(deployment);
  await snapshot(deployment);
  await hold(first, false);
  for (const history of [[], moment]) await expectExactRecovery(deployment, history);
});

test.each<[string, Act]>([
  ["a retention", ({ retain }, id) => retain(id, governance(1))],
  ["a legal hold", ({ hold }, id) => hold(id, true)],
])("%s outlasts a deletion on the other side, in either order", async (_, lock) => {
  const remove: Act = ({ remove }, id) => remove(id);
  for (const [journalled, late, findings] of [
    [lock, remove, 1],
    [remove, lock, 0],
  ] as const) {
    const recovered = await diverge(enabled, journalled, late);
    expect([await recovered.text(recovered.id), await recovered.remove(recovered.id)]).toEqual([
      "kept",
      false,
    ]);
    expect(recovered.findings).toHaveLength(findings);
  }
});

test("a locked null version keeps its id against an overwrite on the other side, and both stay", async () => {
  const lock: Act = ({ enable, hold }, id) => enable().then(() => hold(id, true));
  const overwrite: Act = async ({ configure, put }) => {
    await configure({ versioning: "Suspended" });
    await put("passing");
    await put("newer");
  };
  for (const [journalled, late] of [
    [lock, overwrite],
    [overwrite, lock],
  ] as const) {
    const { text, remove, bucket, find } = await diverge(async () => {}, journalled, late);
    expect([await text("null"), await text(), await remove("null")]).toEqual(["kept", "newer", false]);
    expect(bucket).toMatchObject({ versioning: "Enabled", objectLock: {} });
    await remove((await find())?.versionId ?? "");
    expect(await text()).toBe("kept");
  }
});

test("a late retention never weakens the journal's, unless it bypassed governance", async () => {
  const [short, long] = [governance(1), governance(9)];
  const retaining =
    (change: Parameters<Locks["retain"]>[1], bypass = false): Act =>
    ({ retain }, id) =>
      retain(id, change, bypass);
  const outcome = async (journalled: Act, late: Act) => {
    const { find, id, findings } = await diverge(enabled, journalled, late);
    return [(await find(id))?.retention, findings.length];
  };
  const [strictShort, strictLong] = [
    { ...short, mode: "COMPLIANCE" },
    { ...long, mode: "COMPLIANCE" },
  ] as const;
  expect(await outcome(retaining(short), retaining(long))).toEqual([long, 0]);
  expect(await outcome(retaining(long), retaining(short))).toEqual([long, 1]);
  expect(await outcome(retaining(long), retaining(short, true))).toEqual([short, 0]);
  expect(await outcome(retaining(strictLong), retaining(short, true))).toEqual([strictLong, 1]);
  expect(await outcome(retaining(long), retaining(strictShort))).toEqual([strictLong, 1]);
});

test("a late deletion with a bypass gets past governance, and not past compliance", async () => {
  const common: Act = ({ enable, retain }, id) => enable().then(() => retain(id, governance(1)));
  for (const [change, left] of [
    [governance(2), null],
    [compliance(2), "kept"],
  ] as const) {
    const { text, id } = await diverge(
      common,
      ({ retain }, id) => retain(id, change, true),
      ({ remove }, id) => remove(id, true),
    );
    expect(await text(id)).toBe(left);
  }
});

test("an event hold ends by a late release, and not by a late date or deletion", async () => {
  const common: Act = ({ enable, retain }, id) => enable().then(() => retain(id, governance(1)));
  const held = { mode: "GOVERNANCE", eventHold: { days: 2 } } as const;
  const outcome = async (late: Act) => {
    const { find, id, findings } = await diverge(common, ({ retain }, id) => retain(id, held), late);
    return [(await find(id))?.retention?.eventHold, findings.length > 0];
  };
  const release = { ...governance(9), eventHold: false } as const;
  expect(await outcome(({ retain }, id) => retain(id, governance(9)))).toEqual([held.eventHold, true]);
  expect(await outcome(({ remove }, id) => remove(id, true))).toEqual([held.eventHold, true]);
  expect(await outcome(({ retain }, id) => retain(id, release))).toEqual([undefined, false]);
});

test("a late change of settings takes effect, but lifts no switch of a public access block", async () => {
  const block = (switches: object) => v.parse(PublicAccessBlock, switches);
  const setting =
    (config: BucketChange["config"]): Act =>
    ({ configure }) =>
      configure({ config });
  const outcome = async (late: BucketChange["config"]) => {
    const journalled = setting({ publicAccessBlock: block({ ignore_public_acls: true }) });
    const { bucket, findings } = await diverge(async () => {}, journalled, setting(late));
    return [bucket.config, findings.length];
  };
  const both = { publicAccessBlock: block({ ignore_public_acls: true, block_public_policy: true }) };
  expect(await outcome({ quotaBytes: 99 })).toEqual([
    { quotaBytes: 99, publicAccessBlock: block({ ignore_public_acls: true }) },
    1,
  ]);
  expect(await outcome({ publicAccessBlock: block({ block_public_policy: true }) })).toEqual([both, 1]);
  expect(await outcome(both)).toEqual([both, 0]);
});

test("a bucket that takes in a namesake's locked versions gets Object Lock", async () => {
  const original = await memoryDeployment();
  const renew = async ({ runtime }: Deployment) => {
    await deleteBucket(runtime, await client.bucketOf(runtime, BUCKET));
    await runtime.db.commit(createBucketSteps(BUCKET, client.OWNERSHIP));
  };
  await ship(original);
  const moment = bookmark(original);
  await renew(original);
  await ship(original);
  const behind = await rolledBack(original, moment);
  await renew(behind);
  const { put, enable, hold, text } = locksOn(behind);
  await put();
  await enable();
  await hold("null", true);
  await recoverFully(behind);
  await put("newer");
  expect(await text("null")).toBe("kept");
});
