// Bundles src/console into build/console, from where the Worker imports it as text modules.

import { mkdir, readFile, rename, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { build } from "esbuild";

const ROOT = join(import.meta.dirname, "..");
const OUTPUT = join(ROOT, "build", "console");

/** Several builds may run at once, and `wrangler dev` watches the result: replace atomically, and only news. */
async function publish(path: string, text: string): Promise<void> {
  if ((await readFile(path, "utf8").catch(() => null)) === text) return;
  const draft = `${path}.${process.pid}`;
  await writeFile(draft, text);
  await rename(draft, path);
}

const { outputFiles } = await build({
  absWorkingDir: ROOT,
  entryPoints: [
    { in: "src/console/main.tsx", out: "app" },
    { in: "src/console/styles/index.css", out: "app" },
    { in: "src/console/icon.svg", out: "icon" },
  ],
  loader: { ".svg": "copy" },
  outdir: OUTPUT,
  bundle: true,
  format: "esm",
  target: ["chrome123", "firefox120", "safari17.5"],
  minify: true,
  write: false,
  logLevel: "warning",
});

await mkdir(OUTPUT, { recursive: true });
for (const file of outputFiles) await publish(join(OUTPUT, `${basename(file.path)}.txt`), file.text);
