// Recovery at moments, and from sizes, that a test on the real Worker cannot arrange.

import { beforeEach, expect, test, vi } from "vitest";
import { runMaintenance } from "../../src/jobs/maintenance.ts";
import { runPackJob } from "../../src/jobs/pack/index.ts";
import { recover } from "../../src/jobs/recovery/index.ts";
import { RECOVERY } from "../../src/jobs/recovery/state.ts";
import { SNAPSHOTS } from "../../src/store/upkeep/snapshots.ts";
import { beginUpload, complete, get, put, uploadPart } from "../simulation/client.ts";
import { edited, KiB, noise, sha256 } from "../support/data.ts";
import type { Transaction } from "../support/memory/d1.ts";
import { BUCKET, memoryDeployment } from "../support/memory/deployment.ts";

type Deployment = Awaited<ReturnType<typeof memoryDeployment>>;

const PLACE = { bucket: BUCKET, key: "app-2" };
const FIRST = noise(100 * KiB);
const SECOND = edited(FIRST, 2);
const PIECES = [SECOND.subarray(0, 50 * KiB), SECOND.subarray(50 * KiB)];

beforeEach(() => void vi.spyOn(console, "log").mockImplementation(() => {}));

async function packAll({ runtime, d1 }: Deployment) {
  for (const { id } of d1.all<{ id: string }>("SELECT content_id AS id FROM jobs"))
    await runPackJob(runtime, id);
}

/** A reference, and an upload of a like object that has its first part. */
async function halfUploaded() {
  const deployment = await memoryDeployment();
  const { runtime } = deployment;
  await put(runtime, { bucket: BUCKET, key: "app-1" }, FIRST);
  await packAll(deployment);
  const upload = await beginUpload(runtime, PLACE);
  await uploadPart(runtime, PLACE, upload, 1, PIECES[0]);
  const finish = async () => {
    await uploadPart(runtime, PLACE, upload, 2, PIECES[1]);
    await complete(runtime, PLACE, upload, PIECES);
  };
  return { ...deployment, upload, finish, midway: () => [...deployment.d1.history] };
}

/** Recovers from an index with this history, and gives the digest of the object under `key`. */
async function recovered({ r2 }: Deployment, history: Transaction[], key: string) {
  const { runtime, d1 } = await memoryDeployment(r2, history);
  await recover(runtime, true);
  expect((await runtime.db.read(RECOVERY.query))?.phase).toBe("done");
  expect(d1.all("SELECT * FROM uploads")).toEqual([]);
  return sha256((await get(runtime, { bucket: BUCKET, key })) ?? "");
}

test("a rollback into an upload that a snapshot interrupted loses none of its parts", async () => {
  const deployment = await halfUploaded();
  const history = deployment.midway();
  await runMaintenance(deployment.runtime);
  await deployment.finish();
  expect(await recovered(deployment, history, `app-2.recovered-${deployment.upload.id}`)).toBe(
    sha256(SECOND),
  );
});

test("a rollback into an upload that was later packed restores the object", async () => {
  const deployment = await halfUploaded();
  await runMaintenance(deployment.runtime);
  const history = deployment.midway();
  await deployment.finish();
  await packAll(deployment);
  expect(await recovered(deployment, history, "app-2")).toBe(sha256(SECOND));
});

test("a part that the upload left out does not displace its delta", async () => {
  const deployment = await halfUploaded();
  await uploadPart(deployment.runtime, PLACE, deployment.upload, 3, noise(KiB, "left out"));
  await deployment.finish();
  await packAll(deployment);
  expect(await recovered(deployment, [], "app-2")).toBe(sha256(SECOND));
});

test("a duplicate that was uploaded and merged behind a running snapshot's back is salvaged", async () => {
  const deployment = await memoryDeployment();
  const { runtime, d1, wire } = deployment;
  await put(runtime, { bucket: BUCKET, key: "app-1" }, FIRST);
  await packAll(deployment);
  const { call } = wire;
  wire.call = async (_, effect) => {
    if (d1.all("SELECT 1 FROM state WHERE value ->> '$.running.table' = 'garbage'").length > 0) {
      wire.call = call;
      await put(runtime, PLACE, FIRST);
      await packAll(deployment);
    }
    return effect();
  };
  await runMaintenance(runtime);
  expect(d1.all("SELECT version_count FROM contents")).toEqual([{ version_count: 2 }]);
  expect(await recovered(deployment, [], PLACE.key)).toBe(sha256(FIRST));
});

test("a snapshot that stands at a table unknown to this release begins again", async () => {
  const { runtime } = await memoryDeployment();
  await put(runtime, PLACE, noise(KiB));
  await runMaintenance(runtime);
  const state = await runtime.db.read(SNAPSHOTS.query);
  const running = state.complete && {
    ...state.complete,
    versions: 0,
    lastBucketId: 1,
    table: "new",
    after: null,
  };
  await runtime.db.write([SNAPSHOTS.set({ ...state, complete: null, running })]);
  await runMaintenance(runtime);
  expect((await runtime.db.read(SNAPSHOTS.query)).complete?.versions).toBe(1);
});
