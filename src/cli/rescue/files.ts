// Writes rescued objects to disk. A file appears only once it is complete, and no existing file is ever
// replaced. An existing file with the object's bytes is taken as written by an earlier run; any other is an
// error.

import { createReadStream, lstatSync, renameSync } from "node:fs";
import { lstat } from "node:fs/promises";
import { failedWith } from "../../local/files.ts";
import type { RescuedObject, RescuedStore } from "../../rescue/types.ts";
import { hasCode, VarveError } from "../../shared/errors.ts";
import type { Chunks } from "../transfer/integrity.ts";
import type { Local } from "../transfer/location.ts";
import { makeFoldersWithin, saveFile } from "../transfer/save.ts";

/**
 * Calls `use` with the object's checked bytes. If one stored form is damaged, it calls `use` again with the
 * next.
 */
export type WithBytes = <Result>(use: (chunks: Chunks) => Promise<Result>) => Promise<Result>;

export type Outcome = "written" | "skipped";

function inTheWay(file: string): VarveError {
  return new VarveError("OperationAborted", `Something else is at ${file}.`);
}

/** Whether the object could still be written under another name. */
export function isNameError(error: unknown): boolean {
  return (
    hasCode(error, "OperationAborted", "AccessDenied") ||
    failedWith(error, "ENOTDIR", "EISDIR", "ENOENT", "ELOOP", "ENAMETOOLONG", "EILSEQ", "EINVAL")
  );
}

/** Synchronous, so that two keys which the disk takes for one name cannot both find it free. */
async function placeIfFree(draft: string, file: string): Promise<void> {
  if (lstatSync(file, { throwIfNoEntry: false })) throw inTheWay(file);
  renameSync(draft, file);
}

export async function writeFolder({ path, within = path }: Local): Promise<Outcome> {
  const found = await lstat(path).catch(() => null);
  if (found && !found.isDirectory()) throw inTheWay(path);
  await makeFoldersWithin(within, path);
  return found ? "skipped" : "written";
}

export async function writeObject(
  { digestOf }: RescuedStore,
  object: RescuedObject,
  place: Local,
  withBytes: WithBytes,
): Promise<Outcome> {
  const found = await lstat(place.path).catch(() => null);
  if (!found) {
    await withBytes((chunks) => saveFile(place, chunks, new Date(object.modifiedAt), placeIfFree));
    return "written";
  }
  if (!found.isFile() || found.size !== object.size) throw inTheWay(place.path);
  if (object.sha256 === null && Math.round(found.mtimeMs) === object.modifiedAt) return "skipped";
  const expected = object.sha256 ?? (await withBytes(digestOf));
  if ((await digestOf(createReadStream(place.path))) !== expected) throw inTheWay(place.path);
  return "skipped";
}
