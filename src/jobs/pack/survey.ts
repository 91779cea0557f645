// Reading a content from end to end: for its digest, for its sketch, or to know that it is sound.

import { free } from "../../core/buffers.ts";
import { MiB } from "../../core/bytes.ts";
import { rechunk } from "../../core/streams.ts";
import { DIGEST_STRETCH_BYTES, extendDigest } from "../../delta/digest.ts";
import { PAGE_BYTES, pageCount, readPages } from "../../delta/pages.ts";
import { Sketcher } from "../../delta/sketch.ts";
import type { StoredContent } from "../../store/model.ts";
import type { Progress } from "../../store/packing/jobs.ts";
import { forgiveFailures } from "../../store/packing/leases.ts";
import { recordDigest } from "../../store/packing/outcomes.ts";
import { readMemory } from "../../store/read.ts";
import { pause, type Turn } from "./turn.ts";

/** Reading this much again after a failure costs less than a call to D1 for every job. */
const CHEAP_TO_SKETCH_BYTES = 32 * MiB;

/** Gives a content's digest. One that takes several stretches pauses the job after each. */
export async function readDigest(turn: Turn, stored: StoredContent, sketcher?: Sketcher): Promise<string> {
  const { id, size } = stored.content;
  const { reading } = turn.state.job.progress;
  const { offset, digest: previous } = reading?.contentId === id ? reading : { offset: 0, digest: null };
  const length = Math.min(DIGEST_STRETCH_BYTES, size - offset);
  async function* pages(): AsyncGenerator<Uint8Array> {
    for await (const page of rechunk(turn.source(stored).read({ offset, length }), PAGE_BYTES)) {
      sketcher?.add(page);
      yield page;
    }
  }
  const digest = await turn.withMemory(readMemory(stored, size), () => extendDigest(previous, pages()));
  if (offset + length === size) return digest;
  const learnt: Progress = { reading: { contentId: id, offset: offset + length, digest } };
  if (sketcher) learnt.sketch = sketcher.finish();
  await turn.save(learnt, [forgiveFailures(turn.state.job)]);
  throw pause();
}

/** For a content that came in parts. One that will need a sketch gets it from the same read. */
export async function learnDigest(turn: Turn, withSketch: boolean): Promise<void> {
  const { job, stored } = turn.state;
  const sketcher = withSketch && job.progress.sketch === undefined ? new Sketcher() : undefined;
  const digest = await readDigest(turn, stored, sketcher);
  await turn.save({ reading: undefined, sketch: sketcher?.finish() ?? job.progress.sketch }, [
    recordDigest(job, digest),
  ]);
}

/** A content larger than one stretch is sketched by its first. */
export async function learnSketch(turn: Turn): Promise<void> {
  const { stored } = turn.state;
  const sketcher = new Sketcher();
  await turn.withMemory(readMemory(stored, stored.content.size), async () => {
    for await (const page of readPages(turn.source(stored), 0, pageCount(DIGEST_STRETCH_BYTES))) {
      sketcher.add(page);
      free(page);
    }
  });
  const learnt = { sketch: sketcher.finish() };
  if (stored.content.size <= CHEAP_TO_SKETCH_BYTES) turn.note(learnt);
  else await turn.save(learnt);
}
