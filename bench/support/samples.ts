// The objects that downloads are timed on.

import { MiB } from "../../src/worker/core/bytes.ts";
import type { Program } from "./builds.ts";
import { type Release, releasesOf, type SeriesName } from "./corpus.ts";
import type { Deployment } from "./deployment.ts";
import { diskImage, noise } from "./generated.ts";
import { timedRequest } from "./http.ts";

export interface Sample {
  key: string;
  body: Buffer;
  /** What it is to be packed against. */
  reference?: Buffer;
}

export function wholeSample(mebibytes: number): Sample {
  return { key: `whole-${mebibytes}`, body: noise(mebibytes * MiB, `whole ${mebibytes}`) };
}

export function deltaSample(name: SeriesName): Required<Sample> {
  return deltaSampleOf(name, releasesOf(name));
}

/** The second release of a series, after its first. */
export function deltaSampleOf(name: string, [first, second]: Release[]): Required<Sample> {
  if (!first || !second) throw new Error(`${name} needs two versions.`);
  return { key: name, body: second.bytes(), reference: first.bytes() };
}

export function imageSample(mebibytes: number): Required<Sample> {
  const edition = (number: number): Buffer => Buffer.concat([...diskImage(mebibytes, number)]);
  return { key: `image-${mebibytes}`, body: edition(1), reference: edition(0) };
}

/** Varve gets it as from the AWS CLI, in parts of 8 MiB. The bare Worker knows no parts. */
export async function store(program: Program, deployment: Deployment, sample: Sample): Promise<void> {
  const { key, body, reference } = sample;
  if (program === "bare") {
    await timedRequest(deployment.objectUrl(key), { method: "PUT", body });
    return;
  }
  if (reference) {
    await deployment.upload(`${key}-reference`, [reference]);
    await deployment.waitForPacker();
  }
  await deployment.upload(key, [body]);
  await deployment.waitForPacker();
  if (reference) await deployment.insistOnDelta(key);
}
