// Jobs are not saved, so what they were told has to come back in another way.

import { expect, test } from "vitest";
import { createUpload } from "../../../src/worker/store/uploads.ts";
import * as client from "../../simulation/client.ts";
import { edited, KiB, noise } from "../../support/data.ts";
import { memoryDeployment } from "../../support/memory/deployment.ts";
import {
  at,
  expectExactRecovery,
  packAll,
  ship,
  snapshot,
  useQuietClock,
} from "../../support/memory/history.ts";
import { MemoryR2 } from "../../support/memory/r2.ts";

useQuietClock();
const FIRST = noise(8 * KiB);

test.each([
  ["the journal", ship],
  ["a snapshot", snapshot],
])("an upload's choice of packing comes back from %s while its job is still to run", async (_, save) => {
  const deployment = await memoryDeployment(new MemoryR2(), [], { VARVE_MIN_DELTA_BYTES: "1024" });
  const { runtime, bucket } = deployment;
  const description = { ownership: client.OWNERSHIP, tags: [], attributes: { headers: {}, metadata: {} } };
  const choices = { "app-1": {}, "app-2": { enabled: false }, "app-3": { maxRatio: 0.001 }, "app-4": {} };
  for (const [key, packing] of Object.entries(choices)) {
    const upload = await createUpload(runtime, bucket, { ...description, key, packing });
    await client.uploadPart(runtime, at(key), upload, 1, edited(FIRST, key));
    await client.complete(runtime, at(key), upload, [edited(FIRST, key)]);
  }
  await save(deployment);
  const recovered = await expectExactRecovery(deployment);
  for (const _ of Object.keys(choices)) await packAll(recovered);
  const packed = "SELECT key FROM versions JOIN contents ON id = content_id WHERE status = 'packed'";
  expect(recovered.d1.all(packed)).toEqual([{ key: "app-4" }]);
});
