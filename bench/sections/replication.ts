// What it takes to send objects to a second Varve.

import { setTimeout as sleep } from "node:timers/promises";
import { createClient, createTarget, getTarget, setReplicationRules } from "../../src/client/index.ts";
import { KiB } from "../../src/worker/core/bytes.ts";
import { CREDENTIALS, type Deployment, withDeployment } from "../support/deployment.ts";
import { diskImage, noise } from "../support/generated.ts";
import { peakMemory } from "../support/memory.ts";
import { metered } from "../support/meter.ts";
import { megabytes, printTable } from "../support/report.ts";

const SMALL_OBJECTS = 100;
const IMAGE_BLOCKS = 300;
const POLL_MS = 2000;

/** Has the objects that `fill` uploads sent as existing ones, so that the reading holds nothing else. */
async function measure(
  home: Deployment,
  away: Deployment,
  bucket: string,
  count: number,
  fill: () => Promise<Map<string, string>>,
): Promise<string[]> {
  const client = createClient({ endpoint: home.worker.url, credentials: CREDENTIALS });
  for (const side of [home, away]) await side.createBucket(bucket);
  const keys = { access_key_id: CREDENTIALS.accessKeyId, secret_access_key: CREDENTIALS.secretAccessKey };
  await createTarget(client, { name: bucket, kind: "s3", url: away.worker.url, bucket, ...keys });
  const digests = await fill();
  await home.waitForPacker(500);
  await home.api("POST", "/admin/maintenance");
  async function send(): Promise<void> {
    await setReplicationRules(client, bucket, [{ target: bucket, existing: true }]);
    for (;;) {
      await sleep(POLL_MS);
      const { backlog, last_success_at, last_error } = await getTarget(client, bucket);
      if (last_error) throw new Error(last_error);
      if (backlog === 0 && last_success_at) return;
    }
  }
  let peak = 0;
  const reading = await metered(home, async () => {
    peak = await peakMemory(home, send);
  });
  for (const [key, digest] of digests) await away.check(key, digest, { bucket });
  const { calls, r2Writes, rowsRead, rowsWritten } = reading;
  const totals = [calls.fetch, r2Writes, calls.r2 - r2Writes, calls.d1, rowsRead, rowsWritten];
  return [...totals.map((total) => (total / count).toFixed(1)), megabytes(peak)];
}

export function replication(): Promise<void> {
  return withDeployment("metered", (home) =>
    withDeployment("varve", async (away) => {
      const small = await measure(home, away, "small", SMALL_OBJECTS, async () => {
        const digests = new Map<string, string>();
        for (let index = 0; index < SMALL_OBJECTS; index++) {
          const key = `photo-${index}`;
          digests.set(key, await home.upload(key, [noise(200 * KiB, key)], "small"));
        }
        return digests;
      });
      const large = await measure(home, away, "large", 1, async () => {
        return new Map([["disk.img", await home.upload("disk.img", diskImage(IMAGE_BLOCKS, 0), "large")]]);
      });
      printTable(
        "Replicating one object",
        [
          "Object",
          "Calls to the target",
          "R2 class A",
          "R2 class B",
          "D1 calls",
          "D1 rows read",
          "D1 rows written",
          "Peak memory",
        ],
        [
          ["200 KiB", ...small],
          [`${IMAGE_BLOCKS} MiB`, ...large],
        ],
      );
    }),
  );
}
