// Identical contents are stored once. The copy that is kept is always read and checked first, so
// uploading the same bytes again replaces a damaged copy, and heals every delta that depends on it.

import { hasCode, VarveError } from "../../core/errors.ts";
import { log } from "../../core/log.ts";
import { isCompressed } from "../../store/compressed/frames.ts";
import type { StoredContent } from "../../store/model.ts";
import { mergeSteps, twinQuery } from "../../store/packing/twins.ts";
import { readDigest } from "./survey.ts";
import type { Turn } from "./turn.ts";

type Health = "sound" | "damaged" | "unreadable";

async function examine(turn: Turn, stored: StoredContent): Promise<Health> {
  if (stored.content.damage !== null || stored.reference?.damage) return "damaged";
  try {
    return (await readDigest(turn, stored)) === stored.content.sha256 ? "sound" : "damaged";
  } catch (error) {
    if (hasCode(error, "DataDamaged")) return "damaged";
    if (hasCode(error, "EncryptionKeyUnavailable")) return "unreadable";
    throw error;
  }
}

/** Whether the job's content should be the copy that stays, even if its twin is sound. */
function outranks({ state: { job, stored } }: Turn, { content: twin }: StoredContent): boolean {
  const own = stored.content;
  const isOlderUpload = twin.status === "pending" && own.id < twin.id && !isCompressed(own);
  const mustBeWhole = twin.status === "packed" && own.dependentCount > 0;
  const mustBeUntouched = job.maxRatio === 0 && (twin.status === "packed" || isCompressed(twin));
  // A read of this content that was paused had been decided on already.
  return isOlderUpload || mustBeWhole || mustBeUntouched || job.progress.reading?.contentId === own.id;
}

/** Merges the job's content with one twin, or notes that it has none. */
export async function mergeTwin(turn: Turn): Promise<void> {
  const { stored, mayHaveTwin } = turn.state;
  if (!mayHaveTwin) return turn.note({ hasNoTwin: true });
  const twin = await turn.runtime.db.read(twinQuery(stored.content));
  const health = twin && !outranks(turn, twin) ? await examine(turn, twin) : null;
  // Nothing is known about a twin whose key is missing, so both copies stay.
  if (!twin || health === "unreadable") return turn.save({ hasNoTwin: true, reading: undefined });
  if (health === "sound") return turn.write(mergeSteps(twin.content, stored.content));

  if ((await readDigest(turn, stored)) !== stored.content.sha256) {
    throw new VarveError("DataDamaged", "The stored bytes do not have the digest that was uploaded.");
  }
  await turn.save({ reading: undefined }, mergeSteps(stored.content, twin.content));
  if (health === "damaged") log("healed", { damaged: twin.content.id, replacement: stored.content.id });
}
