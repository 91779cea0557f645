// Many large transfers at once, while the packer works.

import { S3ServiceException } from "@aws-sdk/client-s3";
import { releasesOf } from "../support/corpus.ts";
import { type Deployment, withDeployment } from "../support/deployment.ts";
import { diskImage } from "../support/generated.ts";
import { memoryTarget, peakMemory, type WasmHeaps, withHeapCapped } from "../support/memory.ts";
import { nightlyZstds } from "../support/repacked.ts";
import { megabytes, printTable, target } from "../support/report.ts";

const IMAGE_BLOCKS = 64;
const EACH_WAY = 32;

/** Any failure but SlowDown ends the benchmark. */
async function outcomeOf(transfer: Promise<unknown>): Promise<"finished" | "SlowDown"> {
  try {
    await transfer;
    return "finished";
  } catch (error) {
    if (error instanceof S3ServiceException && error.name === "SlowDown") return "SlowDown";
    throw error;
  }
}

interface Result {
  outcomes: string[];
  peak: number;
}

async function underLoad(varve: Deployment, wasm: WasmHeaps): Promise<Result> {
  const packed: [key: string, digest: string][] = [];
  for (const [index, release] of releasesOf("vnu-jar").slice(0, 2).entries()) {
    const digests = [
      [`jars/${index}.jar`, await varve.upload(`jars/${index}.jar`, [release.bytes()])],
      [`images/${index}.img`, await varve.upload(`images/${index}.img`, diskImage(IMAGE_BLOCKS, index))],
    ] satisfies typeof packed;
    if (index > 0) packed.push(...digests);
  }
  const zstds = wasm === "withZstd" ? nightlyZstds().slice(0, 2) : [];
  for (const [index, release] of zstds.entries()) {
    const digest = await varve.upload(`nightlies/${index}.tar.zst`, [release.bytes()]);
    if (index > 0) packed.push([`nightlies/${index}.tar.zst`, digest]);
  }
  await varve.waitForPacker();
  for (const [key] of packed) await varve.insistOnDelta(key);

  let outcomes: string[] = [];
  async function transferAll(): Promise<void> {
    // Gives the packer work from the first moment.
    await varve.upload("jars/2.jar", [releasesOf("vnu-jar")[2]?.bytes() ?? Buffer.alloc(0)]);
    const transfers = Array.from({ length: EACH_WAY }, (_, index) => [
      varve.upload(`images/${index + 2}.img`, diskImage(IMAGE_BLOCKS, index + 2)),
      varve.check(...(packed[index % packed.length] ?? ["", ""])),
    ]);
    outcomes = await Promise.all(transfers.flat().map(outcomeOf));
    await varve.waitForPacker(500);
  }
  const peak = await peakMemory(varve, transferAll, wasm);
  return { outcomes, peak };
}

function row(name: string, { outcomes, peak }: Result, goal: string): (string | number)[] {
  const count = (outcome: string): number => outcomes.filter((each) => each === outcome).length;
  return [name, count("finished"), count("SlowDown"), megabytes(peak), goal];
}

export function load(): Promise<void> {
  return withHeapCapped(async () => {
    const release = await withDeployment("release", (deployment) => underLoad(deployment, "release"));
    const plain = await withDeployment("varve", (varve) => underLoad(varve, "plain"));
    const withZstd = await withDeployment("varve", (varve) => underLoad(varve, "withZstd"));
    printTable(
      `${EACH_WAY} uploads and ${EACH_WAY} downloads of packed objects at once, during packing`,
      ["Build", "Finished", "SlowDown", "Peak memory", "Target"],
      [
        row("Release", release, ""),
        row("Varve", plain, memoryTarget("load", plain.peak, release.peak, 110e6)),
        row(
          "Varve, also reading zstd",
          withZstd,
          target("load with zstd", "under 110 MB", withZstd.peak < 110e6),
        ),
      ],
    );
  });
}
