// Reading a content from end to end: for its digest, for its sketch, or to know that it is sound.

import { free } from "../../core/buffers.ts";
import { MiB } from "../../core/bytes.ts";
import { rechunk } from "../../core/streams.ts";
import { DIGEST_STRETCH_BYTES, extendDigest } from "../../delta/digest.ts";
import { PAGE_BYTES, pageCount, readPages } from "../../delta/pages.ts";
import { Sketcher } from "../../delta/sketch.ts";
import { CompressionSample } from "../../store/compressed/write.ts";
import type { StoredContent } from "../../store/model.ts";
import type { Progress } from "../../store/packing/jobs.ts";
import { forgiveFailures } from "../../store/packing/leases.ts";
import { recordDigest } from "../../store/packing/outcomes.ts";
import { readMemory } from "../../store/read.ts";
import { pause, type Turn } from "./turn.ts";

/** Reading this much again after a failure costs less than a call to D1 for every job. */
const CHEAP_TO_SKETCH_BYTES = 32 * MiB;

/** What a job learns from a content's pages besides its digest. */
class Survey {
  readonly #sketcher = new Sketcher();
  readonly #sample: CompressionSample;

  constructor({ content }: StoredContent) {
    this.#sample = new CompressionSample(content.size);
  }

  add(page: Uint8Array): void {
    this.#sketcher.add(page);
    this.#sample.add(page);
  }

  finish(): Progress {
    return { sketch: this.#sketcher.finish(), compressible: this.#sample.pays };
  }
}

/** Gives a content's digest. One that takes several stretches pauses the job after each. */
export async function readDigest(turn: Turn, stored: StoredContent, survey?: Survey): Promise<string> {
  const { id, size } = stored.content;
  const { reading } = turn.state.job.progress;
  const { offset, digest: previous } = reading?.contentId === id ? reading : { offset: 0, digest: null };
  const length = Math.min(DIGEST_STRETCH_BYTES, size - offset);
  async function* pages(): AsyncGenerator<Uint8Array> {
    for await (const page of rechunk(turn.source(stored).read({ offset, length }), PAGE_BYTES)) {
      survey?.add(page);
      yield page;
    }
  }
  const digest = await turn.withMemory(readMemory(stored, size), () => extendDigest(previous, pages()));
  if (offset + length === size) return digest;
  const learnt: Progress = {
    reading: { contentId: id, offset: offset + length, digest },
    ...survey?.finish(),
  };
  await turn.save(learnt, [forgiveFailures(turn.state.job)]);
  throw pause();
}

/** For a content that came in parts. One that will need a sketch gets it from the same read. */
export async function learnDigest(turn: Turn, withSketch: boolean): Promise<void> {
  const { job, stored } = turn.state;
  const survey = withSketch && job.progress.sketch === undefined ? new Survey(stored) : undefined;
  const digest = await readDigest(turn, stored, survey);
  await turn.save({ reading: undefined, ...survey?.finish() }, [recordDigest(job, digest)]);
}

/** A content larger than one stretch is sketched by its first. */
export async function learnSketch(turn: Turn): Promise<void> {
  const { stored } = turn.state;
  const survey = new Survey(stored);
  await turn.withMemory(readMemory(stored, stored.content.size), async () => {
    for await (const page of readPages(turn.source(stored), 0, pageCount(DIGEST_STRETCH_BYTES))) {
      survey.add(page);
      free(page);
    }
  });
  const learnt = survey.finish();
  if (stored.content.size <= CHEAP_TO_SKETCH_BYTES) turn.note(learnt);
  else await turn.save(learnt);
}
