// A job goes through named stages. Each has one function, which does a piece of work and returns what came
// of it; `record` then writes that down. The stage is in the job's row, so any invocation can go on from it.
//
//   digesting    An upload in parts gets its SHA-256. Then merging.
//   merging      If the bucket has the same bytes already, one copy goes. Then surveying.
//   assessing    Would this delta be a better reference than its own, whose object is gone? If so, surveying.
//   surveying    One read gives the sketch, and tells whether compression pays. Then choosing; for an heir, unpacking.
//   choosing     Pins a reference for encoding. Without one, an upload ends or is compressed, and a delta is unpacked.
//   encoding     Writes the delta. If it grows too large, back to choosing.
//   unpacking    Writes a delta out whole.
//   compressing  Writes a whole content again, compressed.
//
// The last three write one slice a step, and end the job by swapping the new form in. An upload's job starts
// with digesting, an assessment with assessing, and the others with surveying.

import { hasCode, VarveError } from "../../../shared/errors.ts";
import type { Step } from "../../core/database.ts";
import { lendTraits, publishProfile } from "../../store/deltaspaces/candidates.ts";
import {
  settle,
  swapToCompressed,
  swapToDelta,
  swapToWhole,
  unpinSteps,
} from "../../store/deltaspaces/outcomes.ts";
import { nameHeir, repackSteps, retire } from "../../store/pack-queue/repacks.ts";
import type { Search, Stage, Survey, WholeStatus } from "../../store/pack-queue/stages.ts";
import { heirFreesSpace } from "./assess.ts";
import { choose } from "./choose.ts";
import { mergeTwin } from "./duplicates.ts";
import { type Outcome, record } from "./outcome.ts";
import { type Slice, writeCompressedSlice, writeDeltaSlice, writeWholeSlice } from "./slices.ts";
import { learnDigest, learnSurvey } from "./survey.ts";
import type { Turn } from "./turn.ts";

async function assess(turn: Turn): Promise<Outcome> {
  const { reference } = turn.state.stored;
  return reference && (await heirFreesSpace(turn, reference))
    ? { kind: "save", next: { name: "surveying" } }
    : { kind: "end", freesNext: true };
}

/** `swap` is only used if this slice is the last. */
function afterSlice(
  stage: Stage<"encoding" | "unpacking" | "compressing">,
  { blob, written, isLast }: Slice,
  swap: Step[],
): Outcome {
  return isLast ? { kind: "swap", blob, steps: swap } : { kind: "slice", blob, next: { ...stage, written } };
}

/** Lets go of the pinned reference, and of all that has been written. */
function chooseAgain(turn: Turn, survey: Survey, search: Search): Outcome {
  return { kind: "save", next: { name: "choosing", survey, search }, steps: unpinSteps(turn.state.job) };
}

async function encode(turn: Turn, stage: Stage<"encoding">): Promise<Outcome> {
  const { job, stored, pinned, pinnedIsRetired, servesOthers } = turn.state;
  const { survey, search, limit, written } = stage;
  // A content that has healed a reference has taken over its dependents, and must stay whole.
  if (!pinned || servesOthers) return chooseAgain(turn, survey, search);
  const { id, damage } = pinned.content;
  const passedOver = { ...search, tried: [...search.tried, id] };
  if (damage !== null || pinnedIsRetired) return chooseAgain(turn, survey, passedOver);

  let slice: Slice | null;
  try {
    slice = await writeDeltaSlice(turn, pinned, limit, written);
  } catch (error) {
    // A reference that cannot be opened today is passed over, and left as it is.
    if (hasCode(error, "EncryptionKeyUnavailable")) return chooseAgain(turn, survey, passedOver);
    throw error;
  }
  if (!slice) return chooseAgain(turn, survey, { ...passedOver, verdict: limit.verdict });
  return afterSlice(stage, slice, [
    ...swapToDelta(job, id, slice.written.storedSize),
    ...lendTraits(job, survey.sketch, id),
    // A delta that leaves a retired reference makes room for the job of another.
    ...(stored.reference ? repackSteps(stored.reference.id) : []),
  ]);
}

/** The content becomes the heir of its reference, whose other dependents then follow it. */
async function unpack(turn: Turn, stage: Stage<"unpacking">): Promise<Outcome> {
  const { job, stored } = turn.state;
  const { survey, written } = stage;
  const former = stored.reference;
  if (!former) return chooseAgain(turn, survey, { tried: [] });
  const slice = await (survey.compressible ? writeCompressedSlice : writeWholeSlice)(turn, written);
  return afterSlice(stage, slice, [
    swapToWhole(job, "new-reference", slice.written.storedSize),
    publishProfile(job, survey.sketch),
    retire(former.id),
    nameHeir(former.id, job.contentId),
    ...repackSteps(former.id),
  ]);
}

async function compress(turn: Turn, stage: Stage<"compressing">): Promise<Outcome> {
  const slice = await writeCompressedSlice(turn, stage.written);
  return afterSlice(stage, slice, swapToCompressed(turn.state.job, stage.status, slice.written.storedSize));
}

/** Why an upload is not to be packed at all, if that is so. */
function exemption({ runtime, state: { job, stored } }: Turn): WholeStatus | null {
  if (job.kind !== "pack") return null;
  if (job.maxRatio === 0) return "turned-off";
  return stored.content.size < runtime.settings.minDeltaBytes ? "too-small" : null;
}

async function work(turn: Turn): Promise<Outcome> {
  const { job } = turn.state;
  const { stage } = job;
  const exempt = exemption(turn);
  if (stage.name === "digesting") return learnDigest(turn, stage, exempt === null);
  if (stage.name === "merging") return mergeTwin(turn, stage);
  // Asked before every later step, since a twin with packing off may be merged into this content at any time.
  if (exempt) return { kind: "end", steps: [settle(job, exempt)], freesNext: true };
  switch (stage.name) {
    case "assessing":
      return assess(turn);
    case "surveying":
      return learnSurvey(turn, stage);
    case "choosing":
      return choose(turn, stage);
    case "encoding":
      return encode(turn, stage);
    case "unpacking":
      return unpack(turn, stage);
    case "compressing":
      return compress(turn, stage);
  }
}

/** Does the next piece of a job's work, and records it. */
export async function advance(turn: Turn): Promise<void> {
  const { content, reference } = turn.state.stored;
  const damage = content.damage ?? reference?.damage;
  if (damage) throw new VarveError("DataDamaged", damage);
  await record(turn, await work(turn));
}
