// The "merging" stage. Contents of one bucket with the same digest are "twins", and only one of them is kept. It
// takes over the other's versions and dependents, so it is always read and checked first. If the older twin proves
// damaged, the new upload is kept instead, which also repairs every delta that depended on the damaged one.

import { hasCode, VarveError } from "../../../shared/errors.ts";
import { log } from "../../../shared/log.ts";
import { isCompressed } from "../../store/compressed/frames.ts";
import { mergeSteps, twinQuery } from "../../store/deltaspaces/twins.ts";
import type { StoredContent } from "../../store/model.ts";
import { samePackingChoice } from "../../store/pack-queue/leases.ts";
import type { Reading, Stage, Survey } from "../../store/pack-queue/stages.ts";
import type { ClaimedJob } from "./claimed-job.ts";
import type { Outcome } from "./outcome.ts";
import { readStretch, saveReading } from "./scan.ts";

type Health = "sound" | "damaged" | "unreadable";

/** Reads one more stretch of a twin. Gives its health, or how far the read has come if there is more. */
async function checkTwin(
  claimed: ClaimedJob,
  stored: StoredContent,
  before?: Reading,
): Promise<Health | Reading> {
  if (stored.content.damage !== null || stored.reference?.damage) return "damaged";
  try {
    const reading = await readStretch(claimed, stored, before);
    if (reading.offset < stored.content.size) return reading;
    return reading.digest === stored.content.sha256 ? "sound" : "damaged";
  } catch (error) {
    if (hasCode(error, "DataDamaged")) return "damaged";
    if (hasCode(error, "EncryptionKeyUnavailable")) return "unreadable";
    throw error;
  }
}

/** Whether the job's content should be the copy that stays, even if its twin is sound. */
function prefersOwnCopy({ state: { job, stored } }: ClaimedJob, { content: twin }: StoredContent): boolean {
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
export async function mergeTwin(claimed: ClaimedJob, stage: Stage<"merging">): Promise<Outcome> {
  const { job, stored, mayHaveTwin } = claimed.state;
  const own = stored.content;
  if (!mayHaveTwin) return { kind: "continue", next: afterMerging(stage.survey) };
  const twin = await claimed.runtime.db.read(twinQuery(own));
  // If the saved read is of the job's own content, an earlier step has already decided to keep that copy.
  const keepsOwn = !twin || prefersOwnCopy(claimed, twin) || stage.reading?.contentId === own.id;
  const health = keepsOwn ? "unexamined" : await checkTwin(claimed, twin, stage.reading);
  // A twin whose encryption key is missing cannot be checked, so both copies stay.
  if (!twin || health === "unreadable") return { kind: "save", next: afterMerging(stage.survey) };
  if (typeof health === "object") return saveReading(claimed, { ...stage, reading: health });
  if (health === "sound") {
    return { kind: "save", next: stage, steps: [samePackingChoice(job), ...mergeSteps(twin.content, own)] };
  }

  const reading = await readStretch(claimed, stored, stage.reading);
  if (reading.offset < own.size) return saveReading(claimed, { ...stage, reading });
  if (reading.digest !== own.sha256) {
    throw new VarveError("DataDamaged", "The stored bytes do not have the digest that was uploaded.");
  }
  if (health === "damaged") log("healed", { damaged: twin.content.id, replacement: own.id });
  return { kind: "save", next: { ...stage, reading: undefined }, steps: mergeSteps(own, twin.content) };
}
