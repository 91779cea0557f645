// Decides whether to replace a reference whose own object has been deleted, and which is stored only for the sake
// of its deltas. One of those deltas, the "heir", would be stored whole, and the others encoded against it. That
// frees the old reference, but the new deltas may be larger, so a few are encoded on trial first. Nothing is
// written.

import { START } from "../../delta/encode.ts";
import type { Content } from "../../store/model.ts";
import { sampleQuery } from "../../store/pack-queue/repacks.ts";
import type { ClaimedJob } from "./claimed-job.ts";
import { encodeAgainst, encodeMemory } from "./slices.ts";

/** Rewriting a deltaspace costs operations and CPU time, so it must free this share of the dependents' full size. */
const MIN_GAIN = 1 / 4096;

/** The factor by which deltas would grow if encoded against the heir, estimated from the first segments of a few. */
async function growth(claimed: ClaimedJob, reference: Content): Promise<number> {
  const heir = claimed.state.stored;
  let [before, after] = [0, 0];
  for (const content of await claimed.runtime.db.read(sampleQuery(heir.content, reference))) {
    const [{ covers = content.size, stored = 0, length = 0 } = {}] = content.blobs;
    const sample = { content, reference };
    const trial = await claimed.withMemory(encodeMemory(sample, heir), () =>
      encodeAgainst(claimed, [sample, heir], START, { maxBytes: content.size }),
    );
    before += stored;
    after += stored - length + (trial ? (trial.length * covers) / trial.next.offset : covers);
  }
  return before === 0 ? 1 : after / before;
}

/** The heir is the job's own content. */
export async function heirFreesSpace(claimed: ClaimedJob, reference: Content): Promise<boolean> {
  if (reference.versionCount > 0) return false;
  const heir = claimed.state.stored.content;
  const now = reference.storedSize + reference.dependentStoredSize;
  const heirWhole = (heir.size * reference.storedSize) / reference.size;
  const others = (reference.dependentStoredSize - heir.storedSize) * (await growth(claimed, reference));
  return now - heirWhole - others >= MIN_GAIN * reference.dependentSize;
}
