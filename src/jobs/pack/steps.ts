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
import { isCompressed } from "../../store/compressed/frames.ts";
import type { Content, StoredContent } from "../../store/model.ts";
import {
  candidatesQuery,
  lendTraits,
  noNewCandidate,
  publishProfile,
  type StoredCandidate,
} from "../../store/packing/candidates.ts";
import type { JobState, Progress, WholeStatus } from "../../store/packing/jobs.ts";
import {
  pinSteps,
  settle,
  swapToCompressed,
  swapToDelta,
  swapToWhole,
  unpinSteps,
} from "../../store/packing/outcomes.ts";
import { nameHeir, repackSteps, retire } from "../../store/packing/repacks.ts";
import { heirFreesSpace } from "./assess.ts";
import { mergeTwin } from "./duplicates.ts";
import { writeCompressedSlice, writeDeltaSlice, writeWholeSlice } from "./slices.ts";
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
  const writeSlice = job.progress.compressible ? writeCompressedSlice : writeWholeSlice;
  return writeSlice(turn, (storedSize) => [
    swapToWhole(job, "new-reference", storedSize),
    publishProfile(job, sketch),
    retire(former.id),
    nameHeir(former.id, job.contentId),
    ...repackSteps(former.id),
  ]);
}

interface Staying {
  status: WholeStatus;
  /** What must still hold for the decision to stand. */
  guards?: Step[];
  /** The lane's next jobs need not wait for this one. */
  freesNext: boolean;
}

/** Offers the content as a reference at once. It stays pending for as long as it is being compressed. */
async function stayWhole(
  turn: Turn,
  sketch: Sketch,
  { status, guards = [], freesNext }: Staying,
): Promise<void> {
  const { job, stored } = turn.state;
  const decision = [...guards, publishProfile(job, sketch)];
  if (job.kind !== "pack" || !job.progress.compressible || isCompressed(stored.content)) {
    const steps = [...decision, settle(job, status)];
    return freesNext ? turn.endAndFreeNext(steps) : turn.end(steps);
  }
  await turn.save({ stays: status, limit: undefined, written: undefined }, [...decision, ...unpinSteps(job)]);
  if (freesNext && !turn.ended) await turn.freeNext();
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
  const guards = turn.conflicts < MAX_LOOKS ? [noNewCandidate(job, sketch, seen)] : [];
  const strangers = found.filter(({ isNamesake }) => isNamesake).length;
  const isAmongStrangers = verdict === "nothing-similar" && strangers >= CANDIDATES_PER_TRAIT;
  await stayWhole(turn, sketch, { status: verdict, guards, freesNext: isAmongStrangers });
}

/** Why an upload is not to be packed at all, if that is so. */
function exemption({ runtime, state: { job, stored } }: Turn): WholeStatus | null {
  if (job.maxRatio === 0) return "turned-off";
  return stored.content.size < runtime.settings.minDeltaBytes ? "too-small" : null;
}

/** Does the next piece of a job's work, and records it. */
export async function advance(turn: Turn): Promise<void> {
  const { job, stored, pinned, servesOthers } = turn.state;
  const { content, reference } = stored;
  const { sketch, hasNoTwin, limit, unpacks, stays, verdict = "new-reference" } = job.progress;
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
  if (stays) return writeCompressedSlice(turn, (storedSize) => swapToCompressed(job, stays, storedSize));
  // It is a reference that is tried again, or it has healed one and taken over its dependents.
  if (servesOthers || job.kind === "profile") {
    return stayWhole(turn, sketch, { status: verdict, freesNext: job.kind === "profile" });
  }
  if (unpacks && reference) return continueUnpacking(turn, sketch, reference);
  return pinned && limit ? continueDelta(turn, sketch, pinned, limit) : choose(turn, sketch);
}
