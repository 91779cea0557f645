// Identical contents are stored once. The copy that is kept is always read and checked first, so
// uploading the same bytes again replaces a damaged copy, and heals every delta that depends on it.

import { hasCode, VarveError } from "../../../shared/errors.ts";
import { log } from "../../../shared/log.ts";
import { isCompressed } from "../../store/compressed/frames.ts";
import { mergeSteps, twinQuery } from "../../store/deltaspaces/twins.ts";
import type { StoredContent } from "../../store/model.ts";
import { samePackingChoice } from "../../store/pack-queue/leases.ts";
import type { Reading, Stage, Survey } from "../../store/pack-queue/stages.ts";
import type { Outcome } from "./outcome.ts";
import { readOn, readStretch } from "./survey.ts";
import type { Turn } from "./turn.ts";

type Health = "sound" | "damaged" | "unreadable";

/** Gives how far it has come, if there is more to read. */
async function examine(turn: Turn, stored: StoredContent, before?: Reading): Promise<Health | Reading> {
  if (stored.content.damage !== null || stored.reference?.damage) return "damaged";
  try {
    const reading = await readStretch(turn, stored, before);
    if (reading.offset < stored.content.size) return reading;
    return reading.digest === stored.content.sha256 ? "sound" : "damaged";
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
  return isOlderUpload || mustBeWhole || mustBeUntouched;
}

function afterMerging(survey: Survey | undefined): Stage {
  return survey ? { name: "choosing", survey, search: { tried: [] } } : { name: "surveying" };
}

/** Merges the job's content with one twin, or finds that it has none. */
export async function mergeTwin(turn: Turn, stage: Stage<"merging">): Promise<Outcome> {
  const { job, stored, mayHaveTwin } = turn.state;
  const own = stored.content;
  if (!mayHaveTwin) return { kind: "note", next: afterMerging(stage.survey) };
  const twin = await turn.runtime.db.read(twinQuery(own));
  // A read of the job's own content is only begun once that is the copy to keep.
  const keepsOwn = !twin || outranks(turn, twin) || stage.reading?.contentId === own.id;
  const health = keepsOwn ? "unexamined" : await examine(turn, twin, stage.reading);
  // Nothing is known about a twin whose key is missing, so both copies stay.
  if (!twin || health === "unreadable") return { kind: "save", next: afterMerging(stage.survey) };
  if (typeof health === "object") return readOn(turn, { ...stage, reading: health });
  if (health === "sound") {
    return { kind: "save", next: stage, steps: [samePackingChoice(job), ...mergeSteps(twin.content, own)] };
  }

  const reading = await readStretch(turn, stored, stage.reading);
  if (reading.offset < own.size) return readOn(turn, { ...stage, reading });
  if (reading.digest !== own.sha256) {
    throw new VarveError("DataDamaged", "The stored bytes do not have the digest that was uploaded.");
  }
  if (health === "damaged") log("healed", { damaged: twin.content.id, replacement: own.id });
  return { kind: "save", next: { ...stage, reading: undefined }, steps: mergeSteps(own, twin.content) };
}
