// Reading a content from end to end: for its digest, for its sketch, or to know that it is sound.

import { free } from "../../core/buffers.ts";
import { MiB } from "../../core/bytes.ts";
import { rechunk } from "../../core/streams.ts";
import { DIGEST_STRETCH_BYTES, extendDigest } from "../../delta/digest.ts";
import { PAGE_BYTES, pageCount, readPages } from "../../delta/pages.ts";
import { Sketcher } from "../../delta/sketch.ts";
import { CompressionSample } from "../../store/compressed/write.ts";
import { recordDigest } from "../../store/deltaspaces/outcomes.ts";
import type { StoredContent } from "../../store/model.ts";
import { forgiveFailures } from "../../store/pack-queue/leases.ts";
import { NOTHING_WRITTEN, type Reading, type Stage, type Survey } from "../../store/pack-queue/stages.ts";
import { readMemory } from "../../store/read.ts";
import type { Outcome } from "./outcome.ts";
import type { Turn } from "./turn.ts";

/** Reading this much again after a failure costs less than a call to D1 for every job. */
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

/** Goes on with a content's digest for one stretch. It is complete when `offset` is the content's size. */
export async function readStretch(
  turn: Turn,
  stored: StoredContent,
  before: Reading | undefined,
  surveyor?: Surveyor,
): Promise<Reading> {
  const { id, size } = stored.content;
  const { offset, digest: previous } = before?.contentId === id ? before : { offset: 0, digest: null };
  const length = Math.min(DIGEST_STRETCH_BYTES, size - offset);
  async function* pages(): AsyncGenerator<Uint8Array> {
    for await (const page of rechunk(turn.source(stored).read({ offset, length }), PAGE_BYTES)) {
      surveyor?.add(page);
      yield page;
    }
  }
  const digest = await turn.withMemory(readMemory(stored, size), () => extendDigest(previous, pages()));
  return { contentId: id, offset: offset + length, digest };
}

/** A stretch is more than an invocation's budget, so another one goes on with the next. */
export function readOn(turn: Turn, next: Stage<"digesting" | "merging">): Outcome {
  return { kind: "save", next, steps: [forgiveFailures(turn.state.job)] };
}

/** For a content that came in parts. One that will need a survey gets it from the same read. */
export async function learnDigest(
  turn: Turn,
  stage: Stage<"digesting">,
  needsSurvey: boolean,
): Promise<Outcome> {
  const { job, stored } = turn.state;
  if (stored.content.sha256 !== null) return { kind: "note", next: { ...stage, name: "merging" } };
  const surveyor = needsSurvey && !stage.survey ? new Surveyor(stored) : undefined;
  const reading = await readStretch(turn, stored, stage.reading, surveyor);
  const survey = stage.survey ?? surveyor?.finish();
  if (reading.offset < stored.content.size) return readOn(turn, { name: "digesting", reading, survey });
  return { kind: "save", next: { name: "merging", survey }, steps: [recordDigest(job, reading.digest)] };
}

/** A content larger than one stretch is surveyed by its first. */
export async function learnSurvey(turn: Turn, { verdict }: Stage<"surveying">): Promise<Outcome> {
  const { job, stored } = turn.state;
  const surveyor = new Surveyor(stored);
  await turn.withMemory(readMemory(stored, stored.content.size), async () => {
    for await (const page of readPages(turn.source(stored), 0, pageCount(DIGEST_STRETCH_BYTES))) {
      surveyor.add(page);
      free(page);
    }
  });
  const survey = surveyor.finish();
  const next: Stage =
    job.kind === "assess"
      ? { name: "unpacking", survey, written: NOTHING_WRITTEN }
      : { name: "choosing", survey, search: { tried: [], verdict } };
  return { kind: stored.content.size <= CHEAP_TO_SKETCH_BYTES ? "note" : "save", next };
}
