// The "choosing" stage: picks the next reference to encode a content against, or decides that it stays whole.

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
import type { ClaimedJob } from "./claimed-job.ts";
import type { Outcome } from "./outcome.ts";

/** Limits how often a job searches again because similar uploads keep appearing as new candidates. */
const MAX_SEARCHES = 5;

interface StayingWhole {
  status: WholeStatus;
  /** What must still hold for the decision to stand. */
  guards?: Step[];
  freesNext: boolean;
}

/**
 * Publishes the content's profile at once, so that other jobs can pick it as a reference (see
 * store/deltaspaces/candidates.ts). The job then ends, or goes on to compress the content, whose status stays
 * `pending` until that is done.
 */
function stayWhole(
  { job, stored }: JobState,
  { sketch, compressible }: Survey,
  { status, guards = [], freesNext }: StayingWhole,
): Outcome {
  const steps = [...guards, publishProfile(job, sketch)];
  return job.kind === "pack" && compressible && !isCompressed(stored.content)
    ? { kind: "save", next: { name: "compressing", status, written: NOTHING_WRITTEN }, steps, freesNext }
    : { kind: "end", steps: [...steps, settle(job, status)], freesNext };
}

/** The next reference to try, if any is worth it. */
function nextToTry(ranked: StoredCandidate[], { tried, verdict }: Search): StoredCandidate | undefined {
  const next = ranked.find(({ id }) => !tried.includes(id));
  // The closest candidate is tried even after MAX_TRIES, since it may have appeared after the others were tried.
  if (next === ranked[0]) return tried.length < MAX_SEARCHES ? next : undefined;
  // "new-reference" means that a delta would have cost more than its deltaspace's average. Others would do worse.
  return verdict !== "new-reference" && tried.length < MAX_TRIES ? next : undefined;
}

function limitFor({ job, stored: { content } }: JobState, reference: StoredCandidate): DeltaLimit {
  // `deltaLimit` decides when an upload should start a new deltaspace. An existing delta only has to meet the
  // ratio.
  if (job.kind !== "pack") return { bytes: job.maxRatio * content.size, verdict: "poor-ratio" };
  const limit = deltaLimit(content.size, job.maxRatio, reference);
  // A content that is tried again may be compressed already, and must not grow.
  return { ...limit, bytes: Math.min(limit.bytes, content.storedSize) };
}

export async function choose(claimed: ClaimedJob, { survey, search }: Stage<"choosing">): Promise<Outcome> {
  const { state } = claimed;
  const { job, stored } = state;
  // A content that others depend on must stay whole, since deltas have no chains. A profile job never packs.
  if (state.servesOthers || job.kind === "profile") {
    const status = search.verdict ?? "new-reference";
    return stayWhole(state, survey, { status, freesNext: job.kind === "profile" });
  }
  const found = await claimed.runtime.db.read(
    candidatesQuery(job, survey.sketch, stored.content.referenceId),
  );
  // The job was to move this delta off a retired reference. If that reference is among the candidates, it is no
  // longer retired, and the delta stays as it is.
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
  // If a new candidate has appeared since the search above, the write is refused and the job searches again.
  const guards = claimed.conflicts < MAX_SEARCHES ? [noNewCandidate(job, survey.sketch, seen)] : [];
  // Several contents have a name like this one and none is similar, so the order of this lane's jobs does not
  // matter.
  const sameNamed = found.filter(({ isNamesake }) => isNamesake).length;
  const isLaneUnrelated = status === "nothing-similar" && sameNamed >= CANDIDATES_PER_TRAIT;
  return stayWhole(state, survey, { status, guards, freesNext: isLaneUnrelated });
}
