// Which reference a content is to be encoded against next, or that it is to be whole.

import type { Step } from "../../core/database.ts";
import {
  CANDIDATES_PER_TRAIT,
  type DeltaLimit,
  deltaLimit,
  MAX_TRIES,
  rankCandidates,
} from "../../delta/likeness.ts";
import { isCompressed } from "../../store/compressed/frames.ts";
import {
  candidatesQuery,
  noNewCandidate,
  publishProfile,
  type StoredCandidate,
} from "../../store/deltaspaces/candidates.ts";
import { pinSteps, settle } from "../../store/deltaspaces/outcomes.ts";
import type { JobState } from "../../store/pack-queue/jobs.ts";
import {
  NOTHING_WRITTEN,
  type Search,
  type Stage,
  type Survey,
  type WholeStatus,
} from "../../store/pack-queue/stages.ts";
import type { Outcome } from "./outcome.ts";
import type { Turn } from "./turn.ts";

/** Among many similar uploads at once, a job stops looking again after this many conflicts. */
const MAX_LOOKS = 5;

interface Staying {
  status: WholeStatus;
  /** What must still hold for the decision to stand. */
  guards?: Step[];
  freesNext: boolean;
}

/** Offers the content as a reference at once. It stays pending for as long as it is being compressed. */
function stayWhole(
  { job, stored }: JobState,
  { sketch, compressible }: Survey,
  { status, guards = [], freesNext }: Staying,
): Outcome {
  const steps = [...guards, publishProfile(job, sketch)];
  return job.kind === "pack" && compressible && !isCompressed(stored.content)
    ? { kind: "save", next: { name: "compressing", status, written: NOTHING_WRITTEN }, steps, freesNext }
    : { kind: "end", steps: [...steps, settle(job, status)], freesNext };
}

/** The next reference to try, if any is worth it. */
function nextToTry(ranked: StoredCandidate[], { tried, verdict }: Search): StoredCandidate | undefined {
  const next = ranked.find(({ id }) => !tried.includes(id));
  // One that has appeared meanwhile, and is closer than all that were tried, always gets its turn.
  if (next === ranked[0]) return tried.length < MAX_LOOKS ? next : undefined;
  // Once the content has drifted from the closest reference, a further one would only cost more.
  return verdict !== "new-reference" && tried.length < MAX_TRIES ? next : undefined;
}

function limitFor({ job, stored: { content } }: JobState, reference: StoredCandidate): DeltaLimit {
  // A delta that is repacked was admitted to a deltaspace long ago, so the drift rule spares it.
  if (job.kind !== "pack") return { bytes: job.maxRatio * content.size, verdict: "poor-ratio" };
  const limit = deltaLimit(content.size, job.maxRatio, reference);
  // A content that is tried again may be compressed already, and must not grow.
  return { ...limit, bytes: Math.min(limit.bytes, content.storedSize) };
}

export async function choose(turn: Turn, { survey, search }: Stage<"choosing">): Promise<Outcome> {
  const { state } = turn;
  const { job, stored } = state;
  // It is a reference that is tried again, or it has healed one and taken over its dependents.
  if (state.servesOthers || job.kind === "profile") {
    const status = search.verdict ?? "new-reference";
    return stayWhole(state, survey, { status, freesNext: job.kind === "profile" });
  }
  const found = await turn.runtime.db.read(candidatesQuery(job, survey.sketch, stored.content.referenceId));
  // This delta was to move because its reference was going away. It is staying after all, so the delta can too.
  if (found.some(({ id }) => id === stored.content.referenceId)) return { kind: "end" };

  const written = NOTHING_WRITTEN;
  const reference = nextToTry(rankCandidates(survey.sketch, found), search);
  if (reference) {
    const next: Stage = { name: "encoding", survey, search, limit: limitFor(state, reference), written };
    return { kind: "save", next, steps: pinSteps(job, reference.id) };
  }
  if (stored.reference) return { kind: "save", next: { name: "unpacking", survey, written } };

  const status = search.verdict ?? "nothing-similar";
  const seen = found.map(({ id }) => id);
  const guards = turn.conflicts < MAX_LOOKS ? [noNewCandidate(job, survey.sketch, seen)] : [];
  const strangers = found.filter(({ isNamesake }) => isNamesake).length;
  const isAmongStrangers = status === "nothing-similar" && strangers >= CANDIDATES_PER_TRAIT;
  return stayWhole(state, survey, { status, guards, freesNext: isAmongStrangers });
}
