// Bundles src/console into build/console, from where the Worker imports it as text modules.

import { basename, join } from "node:path";
import { build } from "esbuild";
import { publish } from "./publish.ts";

const ROOT = join(import.meta.dirname, "..");
const OUTPUT = join(ROOT, "build", "console");

const { outputFiles } = await build({
  absWorkingDir: ROOT,
  entryPoints: [
    { in: "src/console/main.tsx", out: "app" },
    { in: "src/console/styles/index.css", out: "app" },
    { in: "src/console/zip/save-worker.ts", out: "save" },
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

for (const file of outputFiles) await publish(join(OUTPUT, `${basename(file.path)}.txt`), file.contents);
