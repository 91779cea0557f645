// Writing a file so that it appears whole or not at all, and only where it may.

import { randomBytes } from "node:crypto";
import { createWriteStream } from "node:fs";
import { chmod, lstat, mkdir, realpath, rename, rm, stat, utimes } from "node:fs/promises";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { failedWith, unlessMissing } from "../../local/files.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Chunks } from "./integrity.ts";
import type { Local } from "./location.ts";

/** Makes the folders from `root` down one at a time, so that none is made beyond a link that leads out. */
export async function makeFoldersWithin(root: string, directory: string): Promise<string> {
  await mkdir(root, { recursive: true });
  const realRoot = await realpath(root);
  let reached = realRoot;
  for (const segment of path.relative(root, directory).split(path.sep).filter(Boolean)) {
    const next = path.join(reached, segment);
    await mkdir(next).catch((error: unknown) => {
      if (!failedWith(error, "EEXIST")) throw error;
    });
    reached = await realpath(next);
    if (!path.join(reached, path.sep).startsWith(path.join(realRoot, path.sep))) {
      throw new VarveError("AccessDenied", `${next} is a link that leads out of ${root}.`);
    }
  }
  return reached;
}

/**
 * Makes the parent folders, and returns the path to write. A link that the user named is followed. A link at
 * a path that came from a key is replaced.
 */
async function prepare({ path: file, within }: Local): Promise<string> {
  if (within !== undefined)
    return path.join(await makeFoldersWithin(within, path.dirname(file)), path.basename(file));
  await mkdir(path.dirname(file), { recursive: true });
  return (await unlessMissing(realpath(file))) ?? file;
}

/** `place` gives the finished draft the file's name. */
export async function saveFile(
  target: Local,
  chunks: Chunks,
  modified: Date,
  place: (draft: string, file: string) => Promise<void> = rename,
): Promise<void> {
  // A device or a pipe, such as /dev/null, is written to and never replaced.
  if (target.within === undefined && (await unlessMissing(stat(target.path)))?.isFile() === false) {
    return pipeline(chunks, createWriteStream(target.path));
  }
  const file = await prepare(target);
  const old = await unlessMissing(lstat(file));
  if (old?.isDirectory()) throw new VarveError("OperationAborted", `${target.path} is a folder.`);
  const draft = path.join(path.dirname(file), `.varve-${randomBytes(6).toString("hex")}.part`);
  const mode = old?.isFile() ? old.mode & 0o777 : undefined;
  try {
    await pipeline(chunks, createWriteStream(draft, { flags: "wx", mode, flush: true }));
    // The umask may have cleared bits of the mode above.
    if (mode !== undefined) await chmod(draft, mode);
    await utimes(draft, new Date(), modified);
    await place(draft, file);
  } finally {
    await rm(draft, { force: true });
  }
}
