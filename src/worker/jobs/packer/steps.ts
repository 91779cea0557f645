// A job goes through named stages. Each has one function, which does a piece of work and returns an `Outcome`.
// outcome.ts writes that to D1. The stage is in the job's row, so any invocation can continue from it.
//
//   digesting    Computes the SHA-256 of a multipart upload. Then merging.
//   merging      If the bucket has the same bytes already, drops one of the two copies. Then surveying.
//   assessing    Should this delta replace its reference, whose own object is gone? If so, surveying.
//   surveying    Makes the sketch, and tests whether compression pays. Then choosing, or after assessing, unpacking.
//   choosing     Pins a reference, then encoding. Without one: an upload's job ends or goes on to compressing, and a
//                delta's goes on to unpacking.
//   encoding     Writes the delta. If it grows too large, back to choosing.
//   unpacking    Writes a delta out whole, so that it can replace its reference. (store/unpack/ only reads deltas.)
//   compressing  Writes a whole content again, compressed.
//
// The last three write one slice a step (slices.ts), and end the job by swapping the new form in. An upload's job
// starts with digesting, an assessment with assessing, and the others with surveying.
//
// The other stages are in scan.ts (digesting, surveying), duplicates.ts (merging), assess.ts and choose.ts. A "sketch"
// tells how alike two contents are (delta/sketch.ts), and a "twin" is a content with the same bytes.
// store/pack-queue/repacks.ts explains how a reference is "retired" in favour of an "heir".

import { hasCode, VarveError } from "../../../shared/errors.ts";
import type { Step } from "../../core/database.ts";
import { addTraitsToReference, publishProfile } from "../../store/deltaspaces/candidates.ts";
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
import type { ClaimedJob } from "./claimed-job.ts";
import { mergeTwin } from "./duplicates.ts";
import { type Outcome, recordOutcome } from "./outcome.ts";
import { learnDigest, learnSurvey } from "./scan.ts";
import { type Slice, writeCompressedSlice, writeDeltaSlice, writeWholeSlice } from "./slices.ts";

async function assess(claimed: ClaimedJob): Promise<Outcome> {
  const { reference } = claimed.state.stored;
  return reference && (await heirFreesSpace(claimed, reference))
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

/** Unpins the reference, discards the slices written so far, and goes back to choosing. */
function chooseAgain(claimed: ClaimedJob, survey: Survey, search: Search): Outcome {
  return { kind: "save", next: { name: "choosing", survey, search }, steps: unpinSteps(claimed.state.job) };
}

async function encode(claimed: ClaimedJob, stage: Stage<"encoding">): Promise<Outcome> {
  const { job, stored, pinned, pinnedIsRetired, servesOthers } = claimed.state;
  const { survey, search, limit, written } = stage;
  // Since the reference was chosen, a merge may have given this content the dependents of a twin. Deltas have no
  // chains, so it must then stay whole, which `choose` sees to.
  if (!pinned || servesOthers) return chooseAgain(claimed, survey, search);
  const { id, damage } = pinned.content;
  const skipped = { ...search, tried: [...search.tried, id] };
  if (damage !== null || pinnedIsRetired) return chooseAgain(claimed, survey, skipped);

  let slice: Slice | null;
  try {
    slice = await writeDeltaSlice(claimed, pinned, limit, written);
  } catch (error) {
    // The reference's encryption key is missing. That is no damage, so it is only skipped.
    if (hasCode(error, "EncryptionKeyUnavailable")) return chooseAgain(claimed, survey, skipped);
    throw error;
  }
  if (!slice) return chooseAgain(claimed, survey, { ...skipped, verdict: limit.verdict });
  return afterSlice(stage, slice, [
    ...swapToDelta(job, id, slice.written.storedSize),
    ...addTraitsToReference(job, survey.sketch, id),
    // A retired reference's dependents get their repack jobs a page at a time. This one is done, so add the next.
    ...(stored.reference ? repackSteps(stored.reference.id) : []),
  ]);
}

/** Stores a delta whole, to replace its reference. The old one is retired, and its dependents get repack jobs. */
async function unpack(claimed: ClaimedJob, stage: Stage<"unpacking">): Promise<Outcome> {
  const { job, stored } = claimed.state;
  const { survey, written } = stage;
  const former = stored.reference;
  if (!former) return chooseAgain(claimed, survey, { tried: [] });
  const slice = await (survey.compressible ? writeCompressedSlice : writeWholeSlice)(claimed, written);
  return afterSlice(stage, slice, [
    swapToWhole(job, "new-reference", slice.written.storedSize),
    publishProfile(job, survey.sketch),
    retire(former.id),
    nameHeir(former.id, job.contentId),
    ...repackSteps(former.id),
  ]);
}

async function compress(claimed: ClaimedJob, stage: Stage<"compressing">): Promise<Outcome> {
  const slice = await writeCompressedSlice(claimed, stage.written);
  return afterSlice(
    stage,
    slice,
    swapToCompressed(claimed.state.job, stage.status, slice.written.storedSize),
  );
}

/** Why an upload is not to be packed at all, if that is so. */
function exemption({ runtime, state: { job, stored } }: ClaimedJob): WholeStatus | null {
  if (job.kind !== "pack") return null;
  if (job.maxRatio === 0) return "turned-off";
  return stored.content.size < runtime.settings.minDeltaBytes ? "too-small" : null;
}

async function work(claimed: ClaimedJob): Promise<Outcome> {
  const { job } = claimed.state;
  const { stage } = job;
  const exempt = exemption(claimed);
  if (stage.name === "digesting") return learnDigest(claimed, stage, exempt === null);
  if (stage.name === "merging") return mergeTwin(claimed, stage);
  // Checked before every later step, since a twin that has packing off may be merged into this content at any time.
  if (exempt) return { kind: "end", steps: [settle(job, exempt)], freesNext: true };
  switch (stage.name) {
    case "assessing":
      return assess(claimed);
    case "surveying":
      return learnSurvey(claimed, stage);
    case "choosing":
      return choose(claimed, stage);
    case "encoding":
      return encode(claimed, stage);
    case "unpacking":
      return unpack(claimed, stage);
    case "compressing":
      return compress(claimed, stage);
  }
}

/** Neither `outdated` nor `overloaded` is a failure of the job. Its stage is simply run again. */
type StageResult =
  | "recorded"
  /** A guard refused a write, because the job's lease or something that it had read has changed. */
  | "outdated"
  /** The isolate had no memory to spare in time, or R2 is throttling. */
  | "overloaded";

/** Does the next piece of a job's work, and records it. Throws only for a failure. */
export async function runStage(claimed: ClaimedJob): Promise<StageResult> {
  const { content, reference } = claimed.state.stored;
  const damage = content.damage ?? reference?.damage;
  if (damage) throw new VarveError("DataDamaged", damage);
  try {
    await recordOutcome(claimed, await work(claimed));
    return "recorded";
  } catch (error) {
    // Both can arise in the middle of a stream, so the layers below have to throw them.
    if (hasCode(error, "OperationAborted")) return "outdated";
    if (hasCode(error, "SlowDown")) return "overloaded";
    throw error;
  }
}
