// The commit judges a lock, by D1's clock and by the row as it is at that moment.

import { expect, test, vi } from "vitest";
import { DAY, HOUR } from "../../src/shared/time.ts";
import { expire } from "../../src/worker/jobs/maintenance/expire.ts";
import type { LifecycleRule } from "../../src/worker/store/model.ts";
import { type Deployment, memoryDeployment } from "../support/memory/deployment.ts";
import { useQuietClock } from "../support/memory/history.ts";
import { compliance, governance, locksOn } from "../support/memory/locks.ts";

const wait = useQuietClock();

async function start() {
  const deployment = await memoryDeployment();
  const locks = locksOn(deployment);
  await locks.enable();
  return { deployment, ...locks };
}

/** Runs `meanwhile` between the making of the next write and its arrival at D1. */
function beforeNextWrite({ runtime: { db } }: Deployment, meanwhile: () => Promise<unknown>) {
  const { commit } = db;
  const spy = vi.spyOn(db, "commit").mockImplementation(async (...args) => {
    spy.mockRestore();
    await meanwhile();
    return commit.apply(db, args);
  });
}

/** From now on D1's clock is this far from the isolate's. */
function skew({ wire }: Deployment, milliseconds: number) {
  wire.call = async (_, effect) => {
    wait(milliseconds);
    try {
      return effect();
    } finally {
      wait(-milliseconds);
    }
  };
}

test("a retention ends by D1's clock, whatever the isolate's says", async () => {
  const { deployment, put, retain, remove } = await start();
  const id = await put();
  await retain(id, compliance(1));
  wait(DAY + HOUR);
  skew(deployment, -2 * HOUR);
  expect(await remove(id)).toBe(false);
  await expect(retain(id, null)).rejects.toThrow("Object Lock");
  wait(-2 * HOUR);
  skew(deployment, 2 * HOUR);
  expect(await remove(id)).toBe(true);
});

test("a PUT gets the default of its commit, counted from then", async () => {
  const { deployment, put, enable, find } = await start();
  await enable({ mode: "GOVERNANCE", period: { days: 1 } });
  beforeNextWrite(deployment, async () => {
    await enable({ mode: "COMPLIANCE", period: { days: 2 } });
    wait(HOUR);
  });
  const { retention } = (await find(await put())) ?? {};
  expect(retention?.mode).toBe("COMPLIANCE");
  expect(Math.round(((retention?.until ?? 0) - Date.now()) / HOUR)).toBe(48);
});

test("a PUT that began on an unversioned bucket does not replace the null version that was locked meanwhile", async () => {
  const deployment = await memoryDeployment();
  const { put, enable, hold, text } = locksOn(deployment);
  await put();
  beforeNextWrite(deployment, () => enable().then(() => hold("null", true)));
  await put("newer");
  expect([await text("null"), await text()]).toEqual(["kept", "newer"]);
});

test("of enabling Object Lock and suspending versioning, the second fails", async () => {
  const changes = [{ objectLock: {} }, { versioning: "Suspended" }] as const;
  for (const [slow, quick] of [changes, [changes[1], changes[0]]]) {
    const deployment = await memoryDeployment();
    const { configure } = locksOn(deployment);
    await configure({ versioning: "Enabled" });
    beforeNextWrite(deployment, () => configure(quick));
    await expect(configure(slow)).rejects.toMatchObject({ code: "InvalidBucketState" });
  }
});

test("a deletion or a change that a stricter retention overtakes is refused", async () => {
  const { deployment, put, retain, remove } = await start();
  const id = await put();
  await retain(id, governance(1));
  beforeNextWrite(deployment, () => retain(id, compliance(1), true));
  expect(await remove(id, true)).toBe(false);
  beforeNextWrite(deployment, () => retain(id, compliance(9)));
  await expect(retain(id, compliance(2))).rejects.toThrow("Object Lock");
});

test("an event hold lasts past any date, and its duration counts from the release", async () => {
  const { put, retain, remove } = await start();
  const id = await put();
  await retain(id, { mode: "COMPLIANCE", eventHold: { days: 10 } });
  wait(100 * DAY);
  expect(await remove(id)).toBe(false);
  await retain(id, { mode: "COMPLIANCE", eventHold: { days: 1 } });
  await retain(id, compliance(11));
  wait(20 * DAY);
  expect(await remove(id)).toBe(false);
  await retain(id, { mode: "COMPLIANCE", eventHold: false });
  wait(DAY - HOUR);
  expect(await remove(id)).toBe(false);
  wait(2 * HOUR);
  expect(await remove(id)).toBe(true);
});

test("lifecycle rules pass over locked versions, even one locked at the last moment, and take them afterwards", async () => {
  const { deployment, put, retain, hold, configure, find } = await start();
  const rule: LifecycleRule = {
    id: "all",
    enabled: true,
    filterForm: "prefix",
    tags: [],
    expiration: { days: 1 },
    noncurrentExpiration: { days: 1 },
  };
  await configure({ config: { lifecycle: { rules: [rule], transitionMinimumSize: "" } } });
  const ids = [await put(), await put(), await put(), await put()];
  const [, retained = "", held = ""] = ids;
  const left = () => Promise.all(ids.map(async (id) => (await find(id)) !== null));
  await retain(retained, governance(5));
  wait(3 * DAY);
  beforeNextWrite(deployment, () => hold(held, true));
  expect((await expire(deployment.runtime)).expiredVersions).toBe(2);
  expect(await left()).toEqual([false, true, true, true]);
  wait(3 * DAY);
  await expire(deployment.runtime);
  expect(await left()).toEqual([false, false, true, false]);
});

test.each([
  "DELETE FROM versions",
  "UPDATE versions SET retention = NULL",
  "UPDATE versions SET retention = json_set(retention, '$.until', retention ->> 'until' - 1)",
  "UPDATE buckets SET object_lock = NULL",
  "UPDATE buckets SET versioning = 'Suspended'",
])("the schema itself refuses %s", async (text) => {
  const { deployment, put, retain } = await start();
  await retain(await put(), compliance(1));
  await expect(deployment.runtime.db.commit([{ text, values: [] }])).rejects.toThrow("inconsistent");
});
