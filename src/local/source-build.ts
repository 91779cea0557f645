// A checkout's Worker. Wrangler takes seconds to build it, so a build is kept until what it was made from changes.

import { createHash } from "node:crypto";
import { mkdir, mkdtemp, readdir, readFile, rename, rm } from "node:fs/promises";
import path from "node:path";
import { failedWith, unlessMissing } from "./files.ts";

const INPUT_FOLDERS = ["src", "kernels", "migrations", "scripts"];
const INPUT_FILES = [
  "wrangler.toml",
  "tsconfig.json",
  "node_modules/.package-lock.json",
  ".dev.vars",
  ".env",
];

async function fingerprint(root: string): Promise<string> {
  const files = INPUT_FILES.map((name) => path.join(root, name));
  for (const folder of INPUT_FOLDERS) {
    const entries = await unlessMissing(
      readdir(path.join(root, folder), { recursive: true, withFileTypes: true }),
    );
    for (const entry of entries ?? [])
      if (entry.isFile()) files.push(path.join(entry.parentPath, entry.name));
  }
  const hash = createHash("sha256");
  for (const file of files.sort()) {
    const bytes = await unlessMissing(readFile(file));
    hash.update(`${file}\0${bytes?.length}\0`).update(bytes ?? "");
  }
  return hash.digest("hex").slice(0, 32);
}

/** The folder that holds the build of the checkout at `root`. `fill` makes one, if there is none. */
export async function cachedBuild(root: string, fill: (folder: string) => Promise<void>): Promise<string> {
  const builds = path.join(root, "build", "worker");
  const name = await fingerprint(root);
  await mkdir(builds, { recursive: true });
  const earlier = await readdir(builds);
  if (earlier.includes(name)) return path.join(builds, name);

  const draft = await mkdtemp(`${builds}-`);
  try {
    await fill(draft);
    // A source file changed during the build, which may or may not include the change. So build again.
    if ((await fingerprint(root)) !== name) return await cachedBuild(root, fill);
    await rename(draft, path.join(builds, name)).catch((error: unknown) => {
      // Another server that started at the same time was quicker.
      if (!failedWith(error, "ENOTEMPTY", "EEXIST", "EPERM")) throw error;
    });
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
  for (const old of earlier) await rm(path.join(builds, old), { recursive: true, force: true });
  return path.join(builds, name);
}
