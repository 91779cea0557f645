// A reference whose own object is gone is a copy that nobody asked for. Making one of its dependents the
// reference drops that copy, but the others may lie further from the heir, so a few are tried first.

import { START } from "../../delta/encode.ts";
import type { Content } from "../../store/model.ts";
import { sampleQuery } from "../../store/pack-queue/repacks.ts";
import { encodeAgainst, encodeMemory } from "./slices.ts";
import type { Turn } from "./turn.ts";

/** Rewriting a deltaspace costs operations and CPU time, so it must free at least this share of it. */
const MIN_GAIN = 1 / 4096;

/** How many times its present size a delta against the heir is, judged by first segments. */
async function growth(turn: Turn, reference: Content): Promise<number> {
  const heir = turn.state.stored;
  let [before, after] = [0, 0];
  for (const content of await turn.runtime.db.read(sampleQuery(heir.content, reference))) {
    const [{ covers = content.size, stored = 0, length = 0 } = {}] = content.blobs;
    const sample = { content, reference };
    const trial = await turn.withMemory(encodeMemory(sample, heir), () =>
      encodeAgainst(turn, [sample, heir], START, { maxBytes: content.size }),
    );
    before += stored;
    after += stored - length + (trial ? (trial.length * covers) / trial.next.offset : covers);
  }
  return before === 0 ? 1 : after / before;
}

export async function heirFreesSpace(turn: Turn, reference: Content): Promise<boolean> {
  if (reference.versionCount > 0) return false;
  const heir = turn.state.stored.content;
  const now = reference.storedSize + reference.dependentStoredSize;
  const heirWhole = (heir.size * reference.storedSize) / reference.size;
  const others = (reference.dependentStoredSize - heir.storedSize) * (await growth(turn, reference));
  return now - heirWhole - others >= MIN_GAIN * reference.dependentSize;
}
