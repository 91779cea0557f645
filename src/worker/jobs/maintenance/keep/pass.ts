// Decides which releases a keep-newest rule deletes. It reads and writes nothing, so the preview can use it too.
//
// The index is ordered by key and not by time, so a pass walks the prefix twice, a page at a time. The first walk
// ("rank") finds the newest N releases. The second ("select") deletes those that are older than all N. A folder
// that fits a page is deleted in one commit. A larger one is first read to its end ("measure"), and then deleted
// page by page ("empty").

import type { KeepRule } from "../../../../contract/expiry.ts";
import { DAY } from "../../../../shared/time.ts";
import type { Bucket } from "../../../store/model.ts";
import type { Position, ReleaseObject, ReleasePageRequest, Write } from "../../../store/releases.ts";

/** One commit deletes at most 1,000 names. */
const DELETING_PAGE = 1000;
/** D1 runs one query at a time, so a longer page would hold up requests. */
const READING_PAGE = 5000;

/** What has been seen of a release. */
interface Release {
  name: string;
  newest: Write;
  /** Null while it has nothing but folder markers. */
  newestFile: Write | null;
  uploading: boolean;
}

type Phase =
  | { name: "rank"; cut: Release | null }
  | { name: "select" }
  | { name: "measure"; folder: string; seen: Release | null }
  | { name: "empty"; folder: string }
  | { name: "done" };

export interface Pass {
  phase: Phase;
  from: Position;
  /** The newest write of each of the newest releases, newest first. */
  kept: Write[];
  releases: number;
  /** Objects under the prefix, less those that have been deleted. */
  objects: number;
  spared: number;
  /** When the first release that was spared for its age is old enough. */
  ripeAt: number | null;
}

export interface RuleContext {
  bucket: Bucket;
  rule: KeepRule;
  /** Folders that were partly deleted. They may be deleted, but never count among the newest. */
  remnants: readonly string[];
}

export interface PageResult {
  pass: Pass;
  /** What to delete now. */
  objects: ReleaseObject[];
  releases: string[];
  /** True if `objects` are only a page of their one folder. */
  partial?: boolean;
}

interface Page {
  objects: ReleaseObject[];
  /** The first object of the next page. */
  following: ReleaseObject | undefined;
}

export function beginPass({ prefix }: KeepRule): Pass {
  const phase = { name: "rank", cut: null } as const;
  return { phase, from: ["at", prefix], kept: [], releases: 0, objects: 0, spared: 0, ripeAt: null };
}

/** The large folder that the pass is in, if any. */
export function folderOf({ phase }: Pass): string | null {
  return "folder" in phase ? phase.folder : null;
}

function pageSize({ phase }: Pass): number {
  return phase.name === "rank" || phase.name === "measure" ? READING_PAGE : DELETING_PAGE;
}

/** Asks for one extra object, which shows whether the page's last release continues. */
export function nextPage(pass: Pass, { prefix }: KeepRule): ReleasePageRequest {
  return { from: pass.from, within: folderOf(pass) ?? prefix, limit: pageSize(pass) + 1 };
}

function newestFirst(a: Write, b: Write): number {
  return b[0] - a[0] || b[1] - a[1];
}

function newer(known: Write | null | undefined, write: Write): Write {
  return known && newestFirst(known, write) < 0 ? known : write;
}

function withObject(known: Release | null | undefined, name: string, object: ReleaseObject): Release {
  const write: Write = [object.modifiedAt, object.row, object.seq];
  const isMarker = object.size === 0 && object.key.endsWith("/");
  return {
    name,
    newest: newer(known?.newest, write),
    newestFile: isMarker ? (known?.newestFile ?? null) : newer(known?.newestFile, write),
    uploading: object.uploading === 1 || known?.uploading === true,
  };
}

/** The releases that end in this page, and the one that is `cut` by its end. `begun` was cut by the page before. */
function releasesIn(
  { objects, following }: Page,
  begun: Release | null,
): { ended: Release[]; cut: Release | null } {
  const found = new Map(begun ? [[begun.name, begun]] : []);
  for (const object of objects) {
    const name = object.release;
    if (name !== null) found.set(name, withObject(found.get(name), name, object));
  }
  const cut = found.get(following?.release ?? "") ?? null;
  return { ended: [...found.values()].filter((release) => release !== cut), cut };
}

/** Resumes at the next page's first key. A key written just before it could make a finished folder count twice. */
function after({ following }: Page): Position {
  return ["at", following?.key ?? ""];
}

function noDeletions(pass: Pass): PageResult {
  return { pass, objects: [], releases: [] };
}

/** The preview may call this before the ranking is complete. The pass then deletes a subset of what it should. */
export function endRanking(pass: Pass, { prefix, count }: KeepRule): Pass {
  const hasSurplus = pass.kept.length === count && (pass.releases > count || pass.phase.name === "rank");
  return { ...pass, phase: { name: hasSurplus ? "select" : "done" }, from: ["at", prefix] };
}

/**
 * A release that overlaps a rule with a longer prefix is left to that rule, so neither deletes what the other
 * keeps.
 */
function belongsToRule(name: string, { bucket, rule }: RuleContext): boolean {
  return !bucket.config.keepNewest?.some(
    ({ prefix }) =>
      prefix.length > rule.prefix.length &&
      (name.startsWith(prefix) || (rule.by === "folder" && prefix.startsWith(name))),
  );
}

function rank(pass: Pass, context: RuleContext, page: Page, begun: Release | null): Pass {
  const { rule, remnants } = context;
  const { ended, cut } = releasesIn(page, begun);
  const releases = ended.filter(
    ({ name, newestFile }) => belongsToRule(name, context) && (newestFile || remnants.includes(name)),
  );
  const whole = releases.flatMap(({ name, newestFile, uploading }) =>
    newestFile && !uploading && !remnants.includes(name) ? [newestFile] : [],
  );
  const ranked: Pass = {
    ...pass,
    phase: page.following ? { name: "rank", cut } : { name: "done" },
    from: after(page),
    kept: [...pass.kept, ...whole].sort(newestFirst).slice(0, rule.count),
    releases: pass.releases + releases.length,
    objects: pass.objects + page.objects.length,
  };
  return page.following ? ranked : endRanking(ranked, rule);
}

function ripeAt({ newest }: Release, rule: KeepRule): number {
  return newest[0] + Math.ceil(rule.min_age_days * DAY);
}

/** "stays" and "spared" are final even if only a part of the release has been seen. The other two are not. */
function fateOf(
  release: Release,
  { kept }: Pass,
  context: RuleContext,
): "stays" | "spared" | "empty" | "goes" {
  const { rule, remnants } = context;
  if (!belongsToRule(release.name, context)) return "stays";
  const oldestKept = kept[rule.count - 1];
  if (!oldestKept || newestFirst(release.newest, oldestKept) <= 0) return "stays";
  if (!release.newestFile && !remnants.includes(release.name)) return "empty";
  const isYoung = rule.min_age_days > 0 && ripeAt(release, rule) > Date.now();
  return isYoung || release.uploading ? "spared" : "goes";
}

function withSpared(pass: Pass, rule: KeepRule, spared: readonly Release[]): Pass {
  // No time is needed for an open upload: the trigger `keep_rules_see_upload_end` makes the rule due when it ends.
  const times = spared.filter(({ uploading }) => !uploading).map((release) => ripeAt(release, rule));
  if (pass.ripeAt !== null) times.push(pass.ripeAt);
  return {
    ...pass,
    spared: pass.spared + spared.length,
    ripeAt: times.length > 0 ? Math.min(...times) : null,
  };
}

function nextPosition(page: Page, cut: Release | null): Pick<Pass, "phase" | "from"> {
  if (!cut) return { phase: { name: page.following ? "select" : "done" }, from: after(page) };
  const fillsPage = page.objects[0]?.release === cut.name;
  const phase: Phase = fillsPage ? { name: "measure", folder: cut.name, seen: null } : { name: "select" };
  return { phase, from: ["at", cut.name] };
}

function select(pass: Pass, context: RuleContext, page: Page): PageResult {
  const { ended, cut } = releasesIn(page, null);
  const { goes = [], spared = [] } = Object.groupBy(ended, (release) => fateOf(release, pass, context));
  const going = new Set(goes.map(({ name }) => name));
  const objects = page.objects.filter(({ release }) => release !== null && going.has(release));
  return {
    pass: {
      ...withSpared(pass, context.rule, spared),
      ...nextPosition(page, cut),
      objects: pass.objects - objects.length,
    },
    objects,
    releases: [...going],
  };
}

function pastFolder(pass: Pass, folder: string): Pass {
  return { ...pass, phase: { name: "select" }, from: ["past", folder] };
}

function measure(
  pass: Pass,
  context: RuleContext,
  page: Page,
  folder: string,
  earlier: Release | null,
): Pass {
  const { ended, cut } = releasesIn(page, earlier);
  const seen = cut ?? ended[0];
  if (!seen) return pastFolder(pass, folder);
  const fate = fateOf(seen, pass, context);
  if (fate === "stays") return pastFolder(pass, folder);
  if (fate === "spared") return pastFolder(withSpared(pass, context.rule, [seen]), folder);
  if (cut) return { ...pass, phase: { name: "measure", folder, seen }, from: after(page) };
  return fate === "goes"
    ? { ...pass, phase: { name: "empty", folder }, from: ["at", folder] }
    : pastFolder(pass, folder);
}

function empty(pass: Pass, page: Page, folder: string): PageResult {
  const { objects, following } = page;
  const rest = { ...pass, objects: pass.objects - objects.length, from: after(page) };
  return { pass: following ? rest : pastFolder(rest, folder), objects, releases: [folder], partial: true };
}

/** `found` is the answer to `nextPage`. */
export function applyPage(pass: Pass, context: RuleContext, found: ReleaseObject[]): PageResult {
  const size = pageSize(pass);
  const page = { objects: found.slice(0, size), following: found[size] };
  const { phase } = pass;
  switch (phase.name) {
    case "rank":
      return noDeletions(rank(pass, context, page, phase.cut));
    case "select":
      return select(pass, context, page);
    case "measure":
      return noDeletions(measure(pass, context, page, phase.folder, phase.seen));
    case "empty":
      return empty(pass, page, phase.folder);
    case "done":
      return noDeletions(pass);
  }
}
