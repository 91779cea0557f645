import { mkdir, readFile, rename, writeFile } from "node:fs/promises";
import { dirname } from "node:path";

/**
 * Writes a build's output. It does so atomically, since several builds may run at once, and only if the bytes
 * differ, since `wrangler dev` reloads on every write.
 */
export async function publish(path: string, bytes: Uint8Array): Promise<void> {
  if ((await readFile(path).catch(() => null))?.equals(bytes)) return;
  await mkdir(dirname(path), { recursive: true });
  const draft = `${path}.${process.pid}`;
  await writeFile(draft, bytes);
  await rename(draft, path);
}
