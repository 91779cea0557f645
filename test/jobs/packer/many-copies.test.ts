import { expect, test, vi } from "vitest";
import { runPackJob } from "../../../src/worker/jobs/packer/index.ts";
import { put } from "../../simulation/client.ts";
import { KiB, noise } from "../../support/data.ts";
import { BUCKET, counting, memoryDeployment } from "../../support/memory/deployment.ts";
import { INSERT_VERSIONS } from "../../support/version-rows.ts";

test("healing a content of very many versions moves them in bounded batches", async () => {
  vi.spyOn(console, "log").mockImplementation(() => {});
  const { runtime, d1, wire } = await memoryDeployment();
  await put(runtime, { bucket: BUCKET, key: "copy" }, noise(KiB));
  d1.all(`${counting(11_999)} ${INSERT_VERSIONS} SELECT bucket_id, key || i, seq, 1, 1, content_id, size, etag,
    modified_at, NULL, ownership, tags, attributes FROM n, versions`);
  d1.all("UPDATE contents SET damage = 'found by the scrub'");
  await put(runtime, { bucket: BUCKET, key: "again" }, noise(KiB));

  const left = new Set<number>();
  wire.call = async (_, effect) => {
    left.add(
      d1.all<{ n: number }>("SELECT total(version_count) AS n FROM contents WHERE damage NOT NULL")[0].n,
    );
    return effect();
  };
  await runPackJob(runtime, d1.all<{ id: string }>("SELECT content_id AS id FROM jobs")[0].id);
  expect([...left]).toEqual([12_000, 2000, 0]);
  expect(d1.all("SELECT version_count FROM contents")).toEqual([{ version_count: 12_001 }]);
});
