// A bucket can hold both `report` and `report/new.txt`, and a disk cannot. Such clashes are found before any
// download starts, so that the outcome does not depend on which key comes first. Whatever is on the disk
// already stays. If neither exists yet, the folder is made and the file is reported.

import { lstat, stat } from "node:fs/promises";
import type { Transfer } from "./copy.ts";
import { foldersBetween, type Location } from "./location.ts";

export interface Clash {
  transfer: Transfer;
  /** What is in the way at `path`. A "wanted folder" is a folder that other keys of this run need. */
  obstacle: "file" | "folder" | "wanted folder";
  path: string;
}

export interface ClashReport {
  ready: Transfer[];
  clashes: Clash[];
}

export function describeClash({ obstacle, path }: Clash): string {
  if (obstacle === "wanted folder")
    return `Other keys need ${path} as a folder. Copy this key by itself, under another name.`;
  return `${path} is ${obstacle === "file" ? "not " : ""}a folder. Move it away. "sync --delete" removes only plain files that the source lacks.`;
}

export function foldersAbove(to: Location): string[] {
  return to.kind === "local" && to.within !== undefined ? foldersBetween(to.within, to.path) : [];
}

type Occupant = "nothing" | "file" | "folder" | "link to a folder";

/** What cannot be looked at counts as nothing, and the download itself then says why it fails. */
async function occupantOf(file: string): Promise<Occupant> {
  const found = await lstat(file).catch(() => null);
  if (!found) return "nothing";
  if (found.isDirectory()) return "folder";
  const behind = found.isSymbolicLink() ? await stat(file).catch(() => null) : null;
  return behind?.isDirectory() ? "link to a folder" : "file";
}

/** Hadoop and others mark a folder with an empty object of its name. Those are left out. */
export function withoutEmptyFolderNames<Item extends Transfer>(transfers: Item[]): Item[] {
  const wanted = new Set(transfers.flatMap(({ to }) => foldersAbove(to)));
  return transfers.filter(({ to, size }) => !(size === 0 && to.kind === "local" && wanted.has(to.path)));
}

/** `all` also holds the transfers that are up to date, whose folders are needed too. */
export async function findClashes(transfers: Transfer[], all: Transfer[] = transfers): Promise<ClashReport> {
  const wanted = new Map<string, Occupant>();
  for (const folder of new Set(all.flatMap(({ to }) => foldersAbove(to))))
    wanted.set(folder, await occupantOf(folder));

  async function clashOf(transfer: Transfer): Promise<Clash | null> {
    const { to } = transfer;
    if (to.kind !== "local" || to.within === undefined) return null;
    const file = foldersAbove(to).find((folder) => wanted.get(folder) === "file");
    if (file !== undefined) return { transfer, obstacle: "file", path: file };
    if ((wanted.get(to.path) ?? "file") !== "file")
      return { transfer, obstacle: "wanted folder", path: to.path };
    return (await occupantOf(to.path)) === "folder" ? { transfer, obstacle: "folder", path: to.path } : null;
  }

  const report: ClashReport = { ready: [], clashes: [] };
  for (const transfer of transfers) {
    const clash = await clashOf(transfer);
    if (clash) report.clashes.push(clash);
    else report.ready.push(transfer);
  }
  return report;
}
