import { expect, test } from "vitest";
import { runPackJob } from "../../../src/worker/jobs/packer/index.ts";
import { get, put } from "../../simulation/client.ts";
import { MiB, noise, sha256 } from "../../support/data.ts";
import { BUCKET, memoryDeployment } from "../../support/memory/deployment.ts";

test("a write that lands again after a job has stored a segment does not set the job back", async () => {
  const { runtime, d1, wire } = await memoryDeployment();
  const pack = () => runPackJob(runtime, d1.all<{ id: string }>("SELECT content_id AS id FROM jobs")[0].id);
  const first = noise(8 * MiB);
  const second = Buffer.concat([noise(3.5 * MiB, "new"), first]);
  await put(runtime, { bucket: BUCKET, key: "app-1" }, first);
  await pack();
  await put(runtime, { bucket: BUCKET, key: "app-2" }, second);

  const sent: (() => unknown)[] = [];
  let repeated = false;
  wire.call = async (_, effect) => {
    const result = effect();
    if (!repeated && d1.all("SELECT 1 FROM jobs WHERE blobs <> '[]'").length > 0) {
      repeated = true;
      await Promise.allSettled(sent.map(async (earlier) => earlier()));
    }
    sent.push(effect);
    return result;
  };
  await pack();

  expect(repeated).toBe(true);
  expect(sha256((await get(runtime, { bucket: BUCKET, key: "app-2" })) ?? "")).toBe(sha256(second));
  expect(d1.all("SELECT json_array_length(blobs) AS segments FROM contents WHERE status = 'packed'")).toEqual(
    [{ segments: 2 }],
  );
});
