// Where this program's own files are. dist/ mirrors src/, so only the file extension tells the two apart.

import { readFileSync } from "node:fs";
import path from "node:path";
import { fileURLToPath } from "node:url";

const thisFile = fileURLToPath(import.meta.url);

export const FROM_SOURCE = path.extname(thisFile) === ".ts";
export const PACKAGE_ROOT = path.resolve(thisFile, "../../..");
export const WRANGLER_CONFIG = path.join(PACKAGE_ROOT, "wrangler.toml");
export const PREBUILT_WORKER = path.join(PACKAGE_ROOT, "dist", "bundle");
export const HOST_PROGRAM = path.resolve(thisFile, `../host${path.extname(thisFile)}`);

interface Manifest {
  version: string;
  dependencies: Record<"wrangler", string>;
  devDependencies: Record<"node", string>;
  /** The secrets that Cloudflare's deploy button asks for. */
  cloudflare: { bindings: Record<string, { description: string }> };
}

export function readManifest(): Manifest {
  return JSON.parse(readFileSync(path.join(PACKAGE_ROOT, "package.json"), "utf8"));
}
