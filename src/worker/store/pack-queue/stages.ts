// Where a job stands, with all that it needs to go on from there. Its row keeps this as JSON, so the names
// and fields here are a stored format. jobs/packer/steps.ts tells how one stage leads to the next.

import type { DeltaLimit } from "../../delta/likeness.ts";
import type { Sketch } from "../../delta/sketch.ts";
import type { ContentStatus } from "../model.ts";

/**
 * `pack` is a new upload, or a whole content that is tried again. `repack` moves a delta off a retired
 * reference. `assess` finds out whether a delta should replace its orphaned reference. `profile` sketches a
 * whole content after a recovery.
 */
export type JobKind = "pack" | "repack" | "assess" | "profile";

export type WholeStatus = Exclude<ContentStatus, "packed" | "pending">;

/** The progress of a SHA-256 that takes several invocations. `contentId` is the job's content or its twin. */
export interface Reading {
  contentId: string;
  offset: number;
  digest: string;
}

/** What the packer learns from reading a content once. */
export interface Survey {
  sketch: Sketch;
  compressible: boolean;
}

/** How far the content's new blobs have come. */
export interface Written {
  offset: number;
  /** The token state at `offset`, as base64. */
  entry: string;
  /** The state of the search for zstd blocks at `offset`. */
  frames?: string | undefined;
  blobCount: number;
  storedSize: number;
}

export const NOTHING_WRITTEN: Written = { offset: 0, entry: "", blobCount: 0, storedSize: 0 };

/** How the search for a reference has gone. */
export interface Search {
  /** References that gave no delta. */
  tried: string[];
  /** Why the content is to be whole, unless a better reference turns up. */
  verdict?: WholeStatus | undefined;
}

interface StageFields {
  /** The read that computes the digest also makes the survey, which is carried on so that no second read is needed. */
  digesting: { reading?: Reading | undefined; survey?: Survey | undefined };
  merging: { reading?: Reading | undefined; survey?: Survey | undefined };
  assessing: object;
  /** `verdict` is set when a bucket's repack retries a reference. It is the status that the reference had before. */
  surveying: { verdict?: WholeStatus };
  choosing: { survey: Survey; search: Search };
  encoding: { survey: Survey; search: Search; limit: DeltaLimit; written: Written };
  unpacking: { survey: Survey; written: Written };
  compressing: { status: WholeStatus; written: Written };
}

type StageName = keyof StageFields;

/** Any stage, or with a name that one. */
export type Stage<Name extends StageName = StageName> = { [N in Name]: { name: N } & StageFields[N] }[Name];

/** Progress as the first release saved it, with no stage name. A new job's `{}` is read the same way. */
interface Unstaged extends Partial<Search> {
  reading?: Reading;
  sketch?: Sketch;
  hasNoTwin?: boolean;
  limit?: DeltaLimit;
  unpacks?: boolean;
  written?: Written;
}

function stageOfUnstaged(kind: JobKind, learnt: Unstaged): Stage {
  const {
    reading,
    sketch,
    hasNoTwin,
    tried = [],
    verdict,
    limit,
    unpacks,
    written = NOTHING_WRITTEN,
  } = learnt;
  // That release did not test for compressibility, so such a content stays uncompressed until its bucket is repacked.
  const survey = sketch === undefined ? undefined : { sketch, compressible: false };
  if (kind === "pack" && !hasNoTwin) return { name: "digesting", reading, survey };
  if (kind === "assess" && !unpacks) return { name: "assessing" };
  if (!survey) return { name: "surveying" };
  if (unpacks) return { name: "unpacking", survey, written };
  const search = { tried, verdict };
  return limit ? { name: "encoding", survey, search, limit, written } : { name: "choosing", survey, search };
}

/** `progress` is the column of the job's row. */
export function parseStage(kind: JobKind, progress: string): Stage {
  const saved: Stage | Unstaged = JSON.parse(progress);
  return "name" in saved ? saved : stageOfUnstaged(kind, saved);
}
