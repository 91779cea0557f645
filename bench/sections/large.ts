// Objects far larger than the isolate's memory.

import { KiB } from "../../src/worker/core/bytes.ts";
import { type Deployment, withDeployment } from "../support/deployment.ts";
import { dice, diskImage, IMAGE_BLOCK_BYTES } from "../support/generated.ts";
import { timedGet } from "../support/http.ts";
import { memoryTarget, peakMemory, withHeapCapped } from "../support/memory.ts";
import { median, megabytes, printTable, target } from "../support/report.ts";
import { inTurns } from "../support/turns.ts";

const RANGE_BYTES = 64 * KiB;
const RANGE_TURNS = 41;

/** Uploads two editions of an image, and checks both once the second is packed. */
export async function storeImages(varve: Deployment, blocks: number, bucket?: string): Promise<void> {
  const digests = new Map<string, string>();
  for (const edition of [0, 1]) {
    const key = `edition-${edition}/disk.img`;
    digests.set(key, await varve.upload(key, diskImage(blocks, edition), bucket));
  }
  await varve.waitForPacker(500);
  await varve.insistOnDelta("edition-1/disk.img", bucket);
  for (const [key, digest] of digests) await varve.check(key, digest, { bucket });
}

/** Reads ranges at scattered places of the packed edition, each known from a pass over its source. */
function rangeReader(varve: Deployment, blocks: number, bucket?: string): () => Promise<number> {
  const roll = dice(`ranges ${blocks}`);
  const ranges: [offset: number, expected: Buffer][] = [];
  let offset = 0;
  for (const block of diskImage(blocks, 1)) {
    if (block.length === IMAGE_BLOCK_BYTES) {
      const start = roll(block.length - RANGE_BYTES);
      ranges.push([offset + start, Buffer.from(block.subarray(start, start + RANGE_BYTES))]);
    }
    offset += block.length;
  }
  return () => {
    const [start = 0, expected = Buffer.alloc(0)] = ranges.splice(roll(ranges.length), 1)[0] ?? [];
    const range = `bytes=${start}-${start + RANGE_BYTES - 1}`;
    return timedGet(varve.objectUrl("edition-1/disk.img", bucket), expected, { range });
  };
}

export function large(): Promise<void> {
  return withHeapCapped(async () => {
    const releasePeak = await withDeployment("release", (release) =>
      peakMemory(release, () => storeImages(release, 1024), "release"),
    );
    await withDeployment("varve", (varve) => measureLarge(varve, releasePeak));
  });
}

async function measureLarge(varve: Deployment, releasePeak: number): Promise<void> {
  const peak = await peakMemory(varve, () => storeImages(varve, 1024));
  const copies = (await varve.bytesInR2()) / (1024 * IMAGE_BLOCK_BYTES);

  await varve.createBucket("smaller");
  await storeImages(varve, 100, "smaller");
  const times = await inTurns(RANGE_TURNS, rangeReader(varve, 1024), rangeReader(varve, 100, "smaller"));
  const [inLarge = 0, inSmall = 0] = times.map((each) => 1000 * median(each));
  const ratio = inLarge / inSmall;

  printTable(
    "Two 1 GiB versions with a moved block",
    ["Measure", "Result", "Target"],
    [
      ["Stored", `${copies.toFixed(4)} copies`, target("1 GiB stored", "under 1.01", copies < 1.01)],
      [
        "Peak memory over upload, packing and download",
        `${megabytes(peak)}, and the release ${megabytes(releasePeak)}`,
        memoryTarget("1 GiB memory", peak, releasePeak, 96e6),
      ],
      [
        "64 KiB range, against the same on 100 MiB",
        `${inLarge.toFixed(1)} ms against ${inSmall.toFixed(1)} ms: ${ratio.toFixed(2)}`,
        target("range", "at most 1.5", ratio <= 1.5),
      ],
    ],
  );
}
