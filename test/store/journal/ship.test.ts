import { describe, expect, test, vi } from "vitest";
import { DAY, SECOND } from "../../../src/shared/time.ts";
import { health } from "../../../src/worker/api/health.ts";
import { runJob } from "../../../src/worker/jobs/index.ts";
import { expire } from "../../../src/worker/jobs/maintenance/expire.ts";
import { listPieces, readPiece } from "../../../src/worker/store/archive/pieces.ts";
import { changeBucketSteps } from "../../../src/worker/store/buckets.ts";
import { archiveOf } from "../../../src/worker/store/journal/r2.ts";
import { queueShippingAfterWrites, shipAfterWrites } from "../../../src/worker/store/journal/schedule.ts";
import { shipJournal } from "../../../src/worker/store/journal/ship.ts";
import { IndexWatch } from "../../../src/worker/store/journal/watch.ts";
import { changeVersion, noSuchKey, versionQuery } from "../../../src/worker/store/versions.ts";
import * as client from "../../simulation/client.ts";
import { MemoryD1 } from "../../support/memory/d1.ts";
import { BUCKET, connect, type Deployment, memoryDeployment } from "../../support/memory/deployment.ts";
import {
  at,
  bookmark,
  invocation,
  maintain,
  packAll,
  recoverFully,
  rolledBack,
  ship,
  useQuietClock,
} from "../../support/memory/history.ts";

const wait = useQuietClock();

function put({ runtime }: Deployment, key: string, body = key) {
  return client.put(runtime, at(key), Buffer.from(body));
}

async function journalOf({ runtime }: Deployment) {
  const archive = archiveOf(runtime);
  const pieces = await Promise.all((await listPieces(archive)).map((number) => readPiece(archive, number)));
  return pieces.flatMap(({ changes }) => changes);
}

test("the entries tell an upload, an overwrite, a merge, a tagging, a delete and an expiry apart", async () => {
  const deployment = await memoryDeployment();
  const { runtime, bucket } = deployment;
  for (const key of ["a", "a", "b"]) await put(deployment, key, "same bytes");
  await packAll(deployment);
  const version = (await runtime.db.read(versionQuery(BUCKET, at("a")))) ?? expect.fail();
  await changeVersion(runtime, bucket, version, { tags: [["k", "v"]] });
  await client.remove(runtime, at("a"));
  const rule = { id: "r", enabled: true, filterForm: "filter" as const, tags: [], expiration: { days: 1 } };
  await runtime.db.commit(
    changeBucketSteps(bucket, { config: { lifecycle: { rules: [rule], transitionMinimumSize: "" } } }),
  );
  wait(3 * DAY);
  await expire(runtime);
  await ship(deployment);

  const changes = (await journalOf(deployment)).filter(({ table }) => table === "versions");
  expect(changes.map(({ op, row, changed, cause }) => [op, row.key, changed ?? cause])).toEqual([
    ["insert", "a", undefined],
    ["delete", "a", undefined],
    ["insert", "a", undefined],
    ["insert", "b", undefined],
    ["update", expect.any(String), ["content_id"]],
    ["update", "a", ["tags"]],
    ["delete", "a", "delete"],
    ["delete", "b", "expiry"],
  ]);
  expect(changes.at(-3)?.row).toMatchObject({ tags: '[["k","v"]]', size: 10, etag: version.etag });
});

test("a PUT logs two rows, and three when it takes another version's place", async () => {
  const deployment = await memoryDeployment();
  const logged = async () => {
    const count = () => deployment.d1.all("SELECT seq FROM changes").length;
    const before = count();
    await put(deployment, "key", `${before}`);
    return count() - before;
  };
  expect([await logged(), await logged()]).toEqual([2, 3]);
  await deployment.runtime.db.commit(changeBucketSteps(deployment.bucket, { versioning: "Enabled" }));
  expect(await logged()).toBe(3);
});

test("many isolates that ship at once write each change once, and in order", async () => {
  const deployment = await memoryDeployment();
  await Promise.all(
    [..."abcdef"].map(async (key) => {
      await put(deployment, key);
      await shipJournal(invocation(deployment));
    }),
  );
  expect((await journalOf(deployment)).map(({ seq }) => seq)).toEqual(
    Array.from({ length: 13 }, (_, at) => at + 1),
  );
  expect(deployment.d1.all("SELECT seq FROM changes")).toEqual([{ seq: 13 }]);
});

test("a piece whose receipt was lost is recognised by the next shipper, and not written again", async () => {
  const deployment = await memoryDeployment();
  const { wire, r2 } = deployment;
  const { call } = wire;
  wire.call = (service, effect) =>
    r2.keys("journal/").length > 0 ? Promise.reject(new Error("overloaded")) : call(service, effect);
  await expect(ship(deployment)).rejects.toMatchObject({ status: 503 });
  wire.call = call;
  const [first] = r2.objects.values();
  await put(deployment, "later");
  wait(10 * SECOND);
  expect(await ship(deployment)).toMatchObject({ piece: 2, settled: 3 });
  expect(r2.objects.get("journal/000000000001")).toBe(first);
  expect((await journalOf(deployment)).map(({ seq }) => seq)).toEqual([1, 2, 3]);
});

test("the journal is shipped although every call to D1 takes seconds", async () => {
  const deployment = await memoryDeployment();
  deployment.wire.call = async (_, effect) => {
    wait(5 * SECOND);
    return effect();
  };
  expect(await ship(deployment)).toMatchObject({ piece: 1, settled: 1 });
});

test("a shipment follows every write within 10 seconds, and the writes of 10 seconds share one", async () => {
  const deployment = await memoryDeployment();
  const shipments: number[] = [];
  const { runtime } = deployment;
  vi.spyOn(runtime.queue, "send").mockImplementation(async ({ job }, options) => {
    if (job === "ship") shipments.push(Date.now() + options.delaySeconds * SECOND);
    return undefined;
  });
  queueShippingAfterWrites(runtime);
  for (let second = 0; second < 60; second++) {
    await put(deployment, "key");
    expect(shipments.at(-1) - Date.now()).toSatisfy((delay) => delay > 0 && delay <= 10 * SECOND);
    wait(SECOND);
  }
  expect(shipments.length).toBeLessThanOrEqual(8);
});

test("a request ships its write although a job's shipment never comes", async () => {
  const deployment = await memoryDeployment();
  const { runtime } = deployment;
  vi.spyOn(runtime.queue, "send").mockResolvedValue(undefined);
  queueShippingAfterWrites(runtime);
  await put(deployment, "by a job");
  shipAfterWrites(runtime);
  const defer = vi.spyOn(runtime, "defer");
  await put(deployment, "by a client");
  await Promise.all(defer.mock.calls.map(([, work]) => work));
  expect((await journalOf(deployment)).map(({ row }) => row.key)).toContain("by a client");
});

test("a request hands the journal to the queue when R2 refuses it", async () => {
  const deployment = await memoryDeployment();
  const { runtime } = deployment;
  const send = vi.spyOn(runtime.queue, "send");
  const refusal = vi.spyOn(runtime.r2, "put").mockRejectedValue(new Error("put: Internal error (10001)"));
  shipAfterWrites(runtime);
  await client.remove(runtime, at("key"));
  await expect.poll(() => send.mock.calls).toEqual([[{ job: "ship" }, { delaySeconds: 0 }]]);
  refusal.mockRestore();
  wait(10 * SECOND);
  await runJob(invocation(deployment), { job: "ship" });
  expect(await journalOf(deployment)).toMatchObject([{ table: "buckets" }]);
});

describe("a warm isolate", () => {
  /** The status of a request that finds its object, or that does not. */
  async function statusOf(deployment: Deployment, d1: MemoryD1, isFound = false) {
    const runtime = invocation({ ...deployment, d1 });
    const watch = new IndexWatch(runtime);
    const answer = runtime.db
      .read(watch.query)
      .then(() => (isFound ? new Response() : Promise.reject(noSuchKey("key"))));
    return (await watch.unlessHalted(answer).catch((error) => error)).status;
  }

  async function warmedUp() {
    const deployment = await memoryDeployment();
    await ship(deployment);
    const moment = bookmark(deployment);
    expect(await statusOf(deployment, deployment.d1)).toBe(404);
    await put(deployment, "key");
    return { deployment, moment };
  }

  test("does not say that an object is unknown once the index has gone back", async () => {
    const { deployment, moment } = await warmedUp();
    await ship(await connect(deployment.r2, deployment.d1));

    // It has not seen the other isolate's piece, so it takes its next look at R2 to tell.
    wait(5 * SECOND);
    expect(await statusOf(deployment, new MemoryD1(moment))).toBe(503);
    expect(await statusOf(deployment, deployment.d1)).toBe(404);
    // Now that it has, it tells at once.
    expect(await statusOf(deployment, new MemoryD1(moment))).toBe(503);
  });

  test("serves nothing from an index that is behind a piece of its own", async () => {
    const { deployment, moment } = await warmedUp();
    await ship(deployment);
    expect(await statusOf(deployment, new MemoryD1(moment), true)).toBe(503);
  });

  test("keeps reporting a halt while R2 refuses its calls", async () => {
    const { deployment, moment } = await warmedUp();
    await ship(deployment);
    const runtime = invocation({ ...deployment, d1: new MemoryD1(moment) });
    wait(5 * SECOND);
    expect((await health(runtime)).status).toBe("halted");
    vi.spyOn(runtime.r2, "list").mockRejectedValue(new Error("list: Unavailable (10043)"));
    wait(5 * SECOND);
    expect((await health(runtime)).status).toBe("halted");
  });
});

test.each([true, false])(
  "a key that was missed just before a recovery's end gets no 404 (halted: %s)",
  async (isHalted) => {
    const deployment = await memoryDeployment();
    await put(deployment, "key");
    await ship(deployment);
    const lost = await rolledBack(deployment);
    if (isHalted) await maintain(lost);
    const runtime = invocation(lost);
    const watch = new IndexWatch(runtime);
    const slowAnswer = await runtime.db.read({ ...watch.query, parse: (results) => results });

    await recoverFully(lost);
    watch.query.parse(slowAnswer);
    await expect(watch.unlessHalted(Promise.reject(noSuchKey("key")))).rejects.toMatchObject({ status: 503 });
  },
);
