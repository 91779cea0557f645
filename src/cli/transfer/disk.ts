// One file can have several names: through a link to a folder, or on a disk that ignores letter case or the
// form of accents. Names are therefore never compared to tell whether two files are the same.

import { realpathSync } from "node:fs";
import { lstat, readdir, realpath, rename, rmdir } from "node:fs/promises";
import path from "node:path";
import { unlessMissing } from "../../local/files.ts";
import { VarveError } from "../../shared/errors.ts";

/** Resolves the links in as much of an absolute path as exists. */
export function withoutLinks(file: string): string {
  try {
    return realpathSync.native(file);
  } catch {
    const parent = path.dirname(file);
    return parent === file ? file : path.join(withoutLinks(parent), path.basename(file));
  }
}

/** The same for every name of one entry in a folder. Null if there is no such entry. */
export async function identityOf(file: string): Promise<string | null> {
  const found = await unlessMissing(lstat(file, { bigint: true }));
  if (!found) return null;
  // Hard links share an inode but are replaced and deleted one by one, and some network disks report no
  // inodes. Both fall back on the real path.
  const isNumbered = found.ino !== 0n && found.nlink <= 1n;
  return isNumbered || found.isSymbolicLink() ? `${found.dev}:${found.ino}` : realpath(file);
}

/**
 * Remembers which files this run has saved, so that a second object cannot overwrite one of them under
 * another name.
 */
export class SavedFiles {
  readonly #etags = new Map<string, string>();
  #lastTurn: Promise<unknown> = Promise.resolve();

  /** Notes a file that holds the object with this ETag. */
  async keep(file: string, etag: string): Promise<void> {
    const identity = await identityOf(file);
    if (identity !== null) this.#etags.set(identity, etag);
  }

  /** Renames a finished draft. Calls take turns, so that two cannot both find the place free. */
  place(draft: string, file: string, etag: string): Promise<void> {
    const turn = this.#lastTurn.then(async () => {
      const identity = (await identityOf(file)) ?? "";
      if ((this.#etags.get(identity) ?? etag) !== etag) {
        throw new VarveError(
          "OperationAborted",
          "Another key is saved as this same file, through a link or because the disk ignores letter case.",
        );
      }
      await rename(draft, file);
      this.#etags.delete(identity);
      await this.keep(file, etag);
    });
    // The failure is the caller's to report.
    this.#lastTurn = turn.catch(() => undefined);
    return turn;
  }
}

/** Removes a folder that holds nothing but empty folders. It fails at anything else, and follows no link. */
export async function removeEmptyTree(folder: string): Promise<void> {
  if (!(await lstat(folder)).isDirectory()) return;
  for (const child of await readdir(folder)) await removeEmptyTree(path.join(folder, child));
  await rmdir(folder);
}
