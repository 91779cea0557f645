// What `sync --delete` may delete. An entry goes only if the source was seen to lack it both before and after
// the copies, nothing failed, and it is not a wanted file under another name.

import { foldersAbove } from "./clashes.ts";
import { identityOf } from "./disk.ts";
import type { TreeFilter } from "./filter.ts";
import { type Entry, isFolderMarker, type Listing, listFolder } from "./listing.ts";
import { nameOf, type Place } from "./location.ts";
import { deleteLocal, deleteRemote, type Job } from "./run.ts";

function foldersOf(name: string): string[] {
  return [...name.matchAll(/\//g)].map(({ index }) => name.slice(0, index));
}

/** The target's entries that have no counterpart in the source, or in any part of it that could not be seen. */
export function surplusOf(present: Entry[], wanted: Place[], { unseen }: Listing): Entry[] {
  const [kept, unknown] = [new Set(wanted.map(nameOf)), new Set(unseen)];
  return present.filter(
    (entry) =>
      !kept.has(nameOf(entry.place)) &&
      !isFolderMarker(entry) &&
      !foldersOf(entry.name).some((folder) => unknown.has(folder)),
  );
}

/**
 * Lists the source again. A build that was running during the first listing may have removed a file only for
 * a moment.
 */
async function stillAbsent(job: Job, from: Place, surplus: Entry[], wanted: Place[]): Promise<Entry[]> {
  const names = new Set(surplus.map(({ name }) => name));
  const folders = new Set([...names].flatMap(foldersOf));
  const filter: TreeFilter = Object.assign((name: string) => names.has(name), {
    reachesInto: (folder: string) => folders.has(folder),
  });
  const listing = await listFolder(job, from, filter, "source");
  const sizes = new Map(listing.entries.map(({ name, size }) => [name, size]));
  const wantedFolders = new Set(wanted.flatMap(foldersAbove));
  // An empty object with the name of a wanted folder only marks that folder.
  return surplusOf(surplus, [], listing).filter(
    ({ name, place }) => !sizes.has(name) || (sizes.get(name) === 0 && wantedFolders.has(nameOf(place))),
  );
}

/** The `files` that exist, and are not a wanted file under another name. */
async function otherFiles(files: string[], wanted: string[]): Promise<string[]> {
  const kept = new Set(await Promise.all(wanted.map(identityOf)));
  const identities = await Promise.all(files.map(identityOf));
  return files.filter((_, index) => identities[index] && !kept.has(identities[index]));
}

/** Returns the names that it deleted, or null if an earlier failure made it delete nothing. */
export async function deleteSurplus(
  job: Job,
  { from, to }: { from: Place; to: Place },
  surplus: Entry[],
  wanted: Place[],
): Promise<string[] | null> {
  const { context } = job;
  if (surplus.length === 0) return context.failed ? null : [];
  const absent = context.failed ? [] : await stillAbsent(job, from, surplus, wanted);
  // A file that could not be read would look like one that is gone.
  if (context.failed) {
    context.warn("Nothing was deleted, because of the failures above.");
    return null;
  }
  const places = absent.map(({ place }) => place);
  if (to.kind === "s3") {
    await deleteRemote(
      job,
      to.bucket,
      places.filter((place) => place.kind === "s3"),
    );
    return places.map(nameOf);
  }
  const files = await otherFiles(places.map(nameOf), wanted.map(nameOf));
  await deleteLocal(job, files);
  return files;
}
