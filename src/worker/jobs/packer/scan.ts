// The stages that read a content from end to end. "digesting" computes its SHA-256. "surveying" makes its survey:
// the sketch by which similar contents are found, and whether compression pays.

import { free } from "../../core/buffers.ts";
import { MiB } from "../../core/bytes.ts";
import { rechunk } from "../../core/streams.ts";
import { DIGEST_STRETCH_BYTES, extendDigest } from "../../delta/digest.ts";
import { PAGE_BYTES, pageCount, readPages } from "../../delta/pages.ts";
import { Sketcher } from "../../delta/sketch.ts";
import { CompressionSample } from "../../store/compressed/write.ts";
import { recordDigest } from "../../store/deltaspaces/outcomes.ts";
import type { StoredContent } from "../../store/model.ts";
import { resetAttempts } from "../../store/pack-queue/leases.ts";
import { NOTHING_WRITTEN, type Reading, type Stage, type Survey } from "../../store/pack-queue/stages.ts";
import { readMemory } from "../../store/read.ts";
import type { ClaimedJob } from "./claimed-job.ts";
import type { Outcome } from "./outcome.ts";

/**
 * Up to this size a survey is not saved: reading again after a failure costs less than a call to D1 for every job.
 */
const CHEAP_TO_SKETCH_BYTES = 32 * MiB;

/** What a job learns from a content's pages besides its digest. */
class Surveyor {
  readonly #sketcher = new Sketcher();
  readonly #sample: CompressionSample;

  constructor({ content }: StoredContent) {
    this.#sample = new CompressionSample(content.size);
  }

  add(page: Uint8Array): void {
    this.#sketcher.add(page);
    this.#sample.add(page);
  }

  finish(): Survey {
    return { sketch: this.#sketcher.finish(), compressible: this.#sample.pays };
  }
}

/** Extends a content's digest by one stretch of `DIGEST_STRETCH_BYTES`. It is complete when `offset` is the size. */
export async function readStretch(
  claimed: ClaimedJob,
  stored: StoredContent,
  before: Reading | undefined,
  surveyor?: Surveyor,
): Promise<Reading> {
  const { id, size } = stored.content;
  const { offset, digest: previous } = before?.contentId === id ? before : { offset: 0, digest: null };
  const length = Math.min(DIGEST_STRETCH_BYTES, size - offset);
  async function* pages(): AsyncGenerator<Uint8Array> {
    for await (const page of rechunk(claimed.source(stored).read({ offset, length }), PAGE_BYTES)) {
      surveyor?.add(page);
      yield page;
    }
  }
  const digest = await claimed.withMemory(readMemory(stored, size), () => extendDigest(previous, pages()));
  return { contentId: id, offset: offset + length, digest };
}

/**
 * Saves how far a read has come. One stretch exceeds an invocation's budget, so another invocation reads the next.
 */
export function saveReading(claimed: ClaimedJob, next: Stage<"digesting" | "merging">): Outcome {
  return { kind: "save", next, steps: [resetAttempts(claimed.state.job)] };
}

/** Only a multipart upload lacks a digest. With `needsSurvey`, the same read also makes the survey. */
export async function learnDigest(
  claimed: ClaimedJob,
  stage: Stage<"digesting">,
  needsSurvey: boolean,
): Promise<Outcome> {
  const { job, stored } = claimed.state;
  if (stored.content.sha256 !== null) return { kind: "continue", next: { ...stage, name: "merging" } };
  const surveyor = needsSurvey && !stage.survey ? new Surveyor(stored) : undefined;
  const reading = await readStretch(claimed, stored, stage.reading, surveyor);
  const survey = stage.survey ?? surveyor?.finish();
  if (reading.offset < stored.content.size)
    return saveReading(claimed, { name: "digesting", reading, survey });
  return { kind: "save", next: { name: "merging", survey }, steps: [recordDigest(job, reading.digest)] };
}

/** Of a content larger than one stretch, only the first stretch is surveyed. */
export async function learnSurvey(claimed: ClaimedJob, { verdict }: Stage<"surveying">): Promise<Outcome> {
  const { job, stored } = claimed.state;
  const surveyor = new Surveyor(stored);
  await claimed.withMemory(readMemory(stored, stored.content.size), async () => {
    for await (const page of readPages(claimed.source(stored), 0, pageCount(DIGEST_STRETCH_BYTES))) {
      surveyor.add(page);
      free(page);
    }
  });
  const survey = surveyor.finish();
  const next: Stage =
    job.kind === "assess"
      ? { name: "unpacking", survey, written: NOTHING_WRITTEN }
      : { name: "choosing", survey, search: { tried: [], verdict } };
  return { kind: stored.content.size <= CHEAP_TO_SKETCH_BYTES ? "continue" : "save", next };
}
