// Varve beside its last release and the bare Worker.

import { MiB } from "../../src/worker/core/bytes.ts";
import { RELEASE_COMMIT } from "./builds.ts";
import { median, target } from "./report.ts";
import { speedRatio } from "./turns.ts";

export const RIVALS = ["varve", "release", "bare"] as const;
export type Rival = (typeof RIVALS)[number];

export const RIVALS_HEAD = [
  "Work",
  "Varve",
  `Release ${RELEASE_COMMIT}`,
  "Bare Worker",
  "Times the release",
  "Share of the bare Worker",
];

/** "No slower", less what two runs of the same build differ by. */
export const NO_SLOWER = 0.95;

export interface Goals {
  timesRelease?: number;
  shareOfBare?: number;
}

function judged(work: string, ratio: number, goal: number | undefined): string {
  if (goal === undefined) return ratio.toFixed(2);
  return `${ratio.toFixed(2)}, ${target(work, `target ${goal}`, ratio >= goal)}`;
}

/** `times` are seconds, in the order of `RIVALS`. */
export function rivalsRow(
  work: string,
  times: number[][],
  show: (seconds: number) => string,
  { timesRelease, shareOfBare }: Goals,
): string[] {
  const [ours = [], release = [], bare = []] = times;
  return [
    work,
    ...times.map((each) => show(median(each))),
    judged(`${work}, against the release`, speedRatio(ours, release), timesRelease),
    judged(`${work}, against the bare Worker`, speedRatio(ours, bare), shareOfBare),
  ];
}

export function asSpeed(bytes: number): (seconds: number) => string {
  return (seconds) => `${(bytes / MiB / seconds).toFixed(0)} MiB/s`;
}

export function asMilliseconds(seconds: number): string {
  return `${(1000 * seconds).toFixed(0)} ms`;
}
