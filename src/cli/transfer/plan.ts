// From what the user named to a list of transfers. Nothing is written here.

import { stat } from "node:fs/promises";
import path from "node:path";
import { headObject, isClientError } from "../../client/index.ts";
import { unlessMissing } from "../../local/files.ts";
import { VarveError } from "../../shared/errors.ts";
import { usageError } from "../arguments.ts";
import { withoutEmptyFolderNames } from "./clashes.ts";
import type { Transfer } from "./copy.ts";
import type { Patterns } from "./filter.ts";
import { type Entry, inReleaseOrder, isFolderMarker, isMissing, listFolder } from "./listing.ts";
import { baseNameOf, childOf, type Location, liesWithin, nameOf, type Place, parentOf } from "./location.ts";
import { isFatal, type Job, stepOf } from "./run.ts";

export interface Request {
  sources: Location[];
  to: Location;
  recursive: boolean | undefined;
  patterns: Patterns;
}

export interface EntryTransfer extends Transfer {
  entry: Entry;
  to: Place;
}

/** Pairs each entry of the source folder with its place in the target. */
export function planFolder({ log }: Job, entries: Entry[], folder: Place): EntryTransfer[] {
  const taken = new Map<string, EntryTransfer>();
  for (const entry of entries.sort(inReleaseOrder)) {
    if (isFolderMarker(entry) && (folder.kind === "local" || entry.name === "")) continue;
    try {
      const to = childOf(folder, entry.name);
      // Keys such as a/b and a//b are one file.
      const other = taken.get(nameOf(to));
      if (other) {
        other.sharesTarget = true;
        log.failed(stepOf({ from: entry.place, to: folder }), `Another key is saved as ${nameOf(to)}.`);
        continue;
      }
      taken.set(nameOf(to), { entry, from: entry.place, to, size: entry.size, etag: entry.etag });
    } catch (error) {
      log.failed(stepOf({ from: entry.place, to: folder }), error);
    }
  }
  return withoutEmptyFolderNames([...taken.values()]);
}

/** An object that one transfer replaces before another has read it would be lost. */
export function refuseOverlap(transfers: Transfer[]): void {
  const sources = new Set(transfers.map(({ from }) => nameOf(from)));
  const overlap = transfers.find(({ from, to }) => nameOf(from) !== nameOf(to) && sources.has(nameOf(to)));
  if (!overlap) return;
  throw usageError(
    `${nameOf(overlap.from)} would replace ${nameOf(overlap.to)}, which is a source too. Go through another folder.`,
  );
}

/**
 * Checks for overlap only where the source lies inside the target. A target inside its source is a backup,
 * which each run is meant to overwrite.
 */
export function refuseOverwrittenSource(from: Place, to: Place, transfers: Transfer[]): void {
  if (from.kind === "s3" && to.kind === "s3" && liesWithin(from, to)) refuseOverlap(transfers);
}

function refuseSharedTarget(transfers: Transfer[]): void {
  const sourceOf = new Map<string, string>();
  for (const { from, to } of transfers) {
    const other = sourceOf.get(nameOf(to));
    if (other !== undefined)
      throw usageError(`${other} and ${nameOf(from)} would both become ${nameOf(to)}.`);
    sourceOf.set(nameOf(to), nameOf(from));
  }
}

async function isFolder(location: Location): Promise<boolean> {
  if (location.kind === "s3") return location.key === "" || location.key.endsWith("/");
  if (location.kind === "stream") return false;
  return (
    location.path.endsWith("/") ||
    location.path.endsWith(path.sep) ||
    (await unlessMissing(stat(location.path)))?.isDirectory() === true
  );
}

function needsRecursive(folder: Place): string {
  return `${nameOf(folder)} is a folder. Pass -r (--recursive) to take what it holds.`;
}

async function measure({ client }: Job, from: Place): Promise<Pick<Transfer, "size" | "etag">> {
  if (from.kind === "local") {
    const found = await unlessMissing(stat(from.path));
    if (!found) throw new VarveError("NotFound", `${from.path} does not exist.`);
    return { size: found.size };
  }
  try {
    const { size, etag } = await headObject(client, from);
    return { size, etag };
  } catch (error) {
    if (isClientError(error, "NoSuchKey") && !(await isMissing(client, from).catch(() => true)))
      throw new VarveError("NoSuchKey", needsRecursive(from));
    // A HEAD cannot say why it is refused, so the reason is left for the copy itself to give.
    return { size: 0 };
  }
}

async function planFile(
  job: Job,
  from: Place,
  { to, patterns }: Request,
  intoFolder: boolean,
): Promise<Transfer[]> {
  if (await isFolder(from)) throw usageError(needsRecursive(from));
  const name = baseNameOf(from);
  const folder = to.kind !== "stream" && intoFolder ? to : null;
  if (!patterns.below(parentOf(from), ...(folder ? [folder] : []))(name)) return [];
  return [{ from, to: folder ? childOf(folder, name) : to, ...(await measure(job, from)) }];
}

async function planTree(job: Job, from: Place, to: Place, patterns: Patterns): Promise<Transfer[]> {
  const { entries } = await listFolder(job, from, patterns.below(from, to), "source");
  if (entries.length === 0 && from.kind === "s3" && (await isMissing(job.client, from)))
    job.context.warn(`There is no folder ${nameOf(from)}. For one object, leave out -r.`);
  const transfers = planFolder(job, entries, to);
  refuseOverwrittenSource(from, to, transfers);
  return transfers;
}

/** As with `cp -r *` in a shell, files and folders can be mixed, and each keeps its name. */
async function planOneOfMany(job: Job, from: Place, to: Place, request: Request): Promise<Transfer[]> {
  const isTree =
    request.recursive &&
    ((await isFolder(from)) || (from.kind === "s3" && !(await isMissing(job.client, from))));
  if (!isTree) return planFile(job, from, request, true);
  const name = baseNameOf(from);
  const folder = ["", ".", ".."].includes(name) ? to : childOf(to, name);
  const transfers = await planTree(job, from, folder, request.patterns);
  // A link in the target that has the folder's name must not lead out of the target either.
  return transfers.map((transfer) =>
    transfer.to.kind === "local" ? { ...transfer, to: { ...transfer.to, within: nameOf(to) } } : transfer,
  );
}

/** A source that cannot be taken is reported, and the others go on. */
async function planSeveral(job: Job, sources: Place[], to: Place, request: Request): Promise<Transfer[]> {
  if (!request.recursive && !(await isFolder(to)))
    throw usageError(`Several sources need a folder as their target. Give ${nameOf(to)}/ if it is one.`);
  const planned: Transfer[][] = [];
  for (const from of sources) {
    try {
      planned.push(await planOneOfMany(job, from, to, request));
    } catch (error) {
      if (isFatal(error)) throw error;
      job.log.failed(stepOf({ from, to }), error);
    }
  }
  const transfers = planned.flat();
  refuseSharedTarget(transfers);
  refuseOverlap(transfers);
  return transfers;
}

/** The transfers that a `cp` or `mv` command line asks for. */
export async function planRequest(job: Job, request: Request): Promise<Transfer[]> {
  const { sources, to, recursive, patterns } = request;
  const places = sources.filter((source) => source.kind !== "stream");
  const [from] = places;
  if (sources.length === 1 && !recursive) {
    const intoFolder = await isFolder(to);
    if (from) return planFile(job, from, request, intoFolder);
    if (intoFolder) throw usageError("Standard input has no name. Give the whole key.");
    return patterns.below()("-") ? [{ from: { kind: "stream" }, to, size: 0 }] : [];
  }
  if (!from || places.length < sources.length || to.kind === "stream")
    throw usageError(`${recursive ? "--recursive" : "Several sources"} cannot be used with -.`);
  job.context.warn(...patterns.unreachableWarnings(...(recursive ? places : places.map(parentOf)), to));
  return places.length === 1 ? planTree(job, from, to, patterns) : planSeveral(job, places, to, request);
}
