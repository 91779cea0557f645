// Installs the dependencies if any is missing or not the locked version, so that an npm script works as the
// first command in a fresh clone. Plain JavaScript: it runs before the Node that reads TypeScript is there.

import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const ROOT = fileURLToPath(new URL("..", import.meta.url));

/** @param {string} file */
function readJson(file) {
  return existsSync(join(ROOT, file)) ? JSON.parse(readFileSync(join(ROOT, file), "utf8")) : null;
}

function isInstalled() {
  /** @type {[string, { version: string, optional?: boolean }][]} */
  const locked = Object.entries(readJson("package-lock.json").packages);
  const complete = locked.every(
    ([folder, { version, optional }]) =>
      folder === "" || optional || readJson(`${folder}/package.json`)?.version === version,
  );
  // This file is made by an install script, so it is missing after an install that was cut short.
  return complete && existsSync(join(ROOT, "node_modules/node/bin/node"));
}

// `npm ci` ends by running `prepare`, which comes here again.
if (!process.env.VARVE_INSTALLING && !isInstalled()) {
  console.error("Installing dependencies. This happens once.");
  // The outer npm hands its own flags down through the environment, so these are set again.
  const { status } = spawnSync(
    "npm ci --include=dev --global=false --dry-run=false --no-audit --no-fund --loglevel=error",
    {
      cwd: ROOT,
      shell: true,
      stdio: ["ignore", process.stderr, process.stderr],
      env: { ...process.env, VARVE_INSTALLING: "true" },
    },
  );
  process.exitCode = status ?? 1;
}
