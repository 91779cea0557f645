// What a job does next follows from its row alone, so any invocation can take it up at any point.

import type { Step } from "../../core/database.ts";
import { hasCode, VarveError } from "../../core/errors.ts";
import {
  CANDIDATES_PER_TRAIT,
  type DeltaLimit,
  deltaLimit,
  MAX_TRIES,
  rankCandidates,
} from "../../delta/likeness.ts";
import type { Sketch } from "../../delta/sketch.ts";
import type { Content, StoredContent } from "../../store/model.ts";
import {
  candidatesQuery,
  lendTraits,
  noNewCandidate,
  publishProfile,
  type StoredCandidate,
} from "../../store/packing/candidates.ts";
import type { JobState, Progress, WholeStatus } from "../../store/packing/jobs.ts";
import { pinSteps, settle, swapToDelta, swapToWhole, unpinSteps } from "../../store/packing/outcomes.ts";
import { nameHeir, repackSteps, retire } from "../../store/packing/repacks.ts";
import { heirFreesSpace } from "./assess.ts";
import { mergeTwin } from "./duplicates.ts";
import { writeDeltaSlice, writeWholeSlice } from "./slices.ts";
import { learnDigest, learnSketch } from "./survey.ts";
import type { Turn } from "./turn.ts";

/** Among many similar uploads at once, a job stops looking again after this many conflicts. */
const MAX_LOOKS = 5;

/** Gives up on the pinned reference. */
function unpin(turn: Turn, reference: Content, learnt: Progress = {}): Promise<void> {
  const { job } = turn.state;
  const tried = [...(job.progress.tried ?? []), reference.id];
  return turn.save({ ...learnt, tried, limit: undefined, written: undefined }, unpinSteps(job));
}

async function continueDelta(
  turn: Turn,
  sketch: Sketch,
  pinned: StoredContent,
  limit: DeltaLimit,
): Promise<void> {
  const { job, stored } = turn.state;
  const reference = pinned.content;
  if (reference.damage !== null || turn.state.pinnedIsRetired) return unpin(turn, reference);
  const swap = (storedSize: number): Step[] => [
    ...swapToDelta(job, reference.id, storedSize),
    ...lendTraits(job, sketch, reference.id),
    // A delta that leaves a retired reference makes room for the job of another.
    ...(stored.reference ? repackSteps(stored.reference.id) : []),
  ];
  try {
    if (await writeDeltaSlice(turn, pinned, limit, swap)) return;
  } catch (error) {
    // A reference that cannot be opened today is passed over, and left as it is.
    if (!hasCode(error, "EncryptionKeyUnavailable")) throw error;
    return unpin(turn, reference);
  }
  await unpin(turn, reference, { verdict: limit.verdict });
}

/** Makes a delta whole. It becomes the heir of its reference, whose other dependents then follow it. */
function continueUnpacking(turn: Turn, sketch: Sketch, former: Content): Promise<void> {
  const { job } = turn.state;
  return writeWholeSlice(turn, (storedSize) => [
    swapToWhole(job, "new-reference", storedSize),
    publishProfile(job, sketch),
    retire(former.id),
    nameHeir(former.id, job.contentId),
    ...repackSteps(former.id),
  ]);
}

/** The next reference to try, if any is worth it. */
function nextToTry(
  ranked: StoredCandidate[],
  { tried = [], verdict }: Progress,
): StoredCandidate | undefined {
  const next = ranked.find(({ id }) => !tried.includes(id));
  // One that has appeared meanwhile, and is closer than all that were tried, always gets its turn.
  if (next === ranked[0]) return tried.length < MAX_LOOKS ? next : undefined;
  // Once the content has drifted from the closest reference, a further one would only cost more.
  return verdict !== "new-reference" && tried.length < MAX_TRIES ? next : undefined;
}

/** A delta that is repacked was admitted to a deltaspace long ago, so the drift rule spares it. */
function limitFor({ job, stored: { content } }: JobState, reference: StoredCandidate): DeltaLimit {
  if (job.kind === "pack") return deltaLimit(content.size, job.maxRatio, reference);
  return { bytes: job.maxRatio * content.size, verdict: "poor-ratio" };
}

/** Pins the best reference that is left to try, or else decides that the content is to be whole. */
async function choose(turn: Turn, sketch: Sketch): Promise<void> {
  const { job, stored } = turn.state;
  const { verdict = "nothing-similar" } = job.progress;
  const found = await turn.runtime.db.read(candidatesQuery(job, sketch, stored.content.referenceId));
  // The reference that a repack was to leave has an object again, or has been replaced by a sound twin.
  if (found.some(({ id }) => id === stored.content.referenceId)) return turn.end();
  const next = nextToTry(rankCandidates(sketch, found), job.progress);
  if (next) return turn.save({ limit: limitFor(turn.state, next) }, pinSteps(job, next.id));
  if (stored.reference) return turn.save({ unpacks: true });
  const seen = found.map(({ id }) => id);
  const unchanged = turn.conflicts < MAX_LOOKS ? [noNewCandidate(job, sketch, seen)] : [];
  const steps = [...unchanged, settle(job, verdict), publishProfile(job, sketch)];
  const strangers = found.filter(({ isNamesake }) => isNamesake).length;
  const isAmongStrangers = verdict === "nothing-similar" && strangers >= CANDIDATES_PER_TRAIT;
  await (isAmongStrangers ? turn.endAndFreeNext(steps) : turn.end(steps));
}

/** Why an upload is not to be packed at all, if that is so. */
function exemption({ runtime, state: { job, stored } }: Turn): WholeStatus | null {
  if (job.maxRatio === 0) return "turned-off";
  return stored.content.size < runtime.settings.minDeltaBytes ? "too-small" : null;
}

/** Does the next piece of a job's work, and records it. */
export async function advance(turn: Turn): Promise<void> {
  const { job, stored, pinned } = turn.state;
  const { content, reference } = stored;
  const { sketch, hasNoTwin, limit, unpacks } = job.progress;
  const damage = content.damage ?? reference?.damage;
  if (damage) throw new VarveError("DataDamaged", damage);

  if (job.kind === "pack") {
    const exempt = exemption(turn);
    if (content.sha256 === null) return learnDigest(turn, exempt === null);
    if (!hasNoTwin) return mergeTwin(turn);
    if (exempt) return turn.endAndFreeNext([settle(job, exempt)]);
  }
  if (job.kind === "assess" && !unpacks) {
    return reference && (await heirFreesSpace(turn, reference))
      ? turn.save({ unpacks: true })
      : turn.endAndFreeNext();
  }
  if (sketch === undefined) return learnSketch(turn);
  // A content that has healed a reference has taken over its dependents.
  if (content.dependentCount > 0 || job.kind === "profile") {
    const steps = [settle(job, "new-reference"), publishProfile(job, sketch)];
    return job.kind === "profile" ? turn.endAndFreeNext(steps) : turn.end(steps);
  }
  if (unpacks && reference) return continueUnpacking(turn, sketch, reference);
  return pinned && limit ? continueDelta(turn, sketch, pinned, limit) : choose(turn, sketch);
}
