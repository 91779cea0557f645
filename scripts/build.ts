// Fills dist/ for the package: the command line and the libraries as JavaScript with their types, and the
// Worker ready-built. It prints nothing, because `npm pack` prints the tarball's name for scripts to read.

import { execSync } from "node:child_process";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { buildWorker } from "../src/local/build.ts";
import { PACKAGE_ROOT, WRANGLER_CONFIG } from "../src/local/layout.ts";
import { savePrebuilt } from "../src/local/prebuilt.ts";

// The install that scripts/install.js runs before an npm script does not need dist/.
if (process.env.VARVE_INSTALLING) process.exit();

process.env.WRANGLER_LOG = "error";
await rm(path.join(PACKAGE_ROOT, "dist"), { recursive: true, force: true });
// Type errors are for `npm run typecheck` to find. They must not stop an install.
execSync("tsc -p tsconfig.build.json --noCheck", {
  cwd: PACKAGE_ROOT,
  stdio: ["ignore", process.stderr, process.stderr],
});

const scratch = await mkdtemp(path.join(tmpdir(), "varve-build-"));
try {
  await savePrebuilt(await buildWorker(WRANGLER_CONFIG, scratch));
} finally {
  await rm(scratch, { recursive: true, force: true });
}
