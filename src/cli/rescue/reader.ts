// Loads src/rescue, which brings the Worker's readers with it. No other command pays for that, and the path is
// worked out at run time so that those readers are checked with the Worker's types and not with this folder's.

import path from "node:path";
import { pathToFileURL } from "node:url";
import zlib from "node:zlib";
import { FROM_SOURCE, PACKAGE_ROOT } from "../../local/layout.ts";
import type { RescueModule } from "../../rescue/types.ts";
import { usageError } from "../arguments.ts";

function load<Module>(file: string): Promise<Module> {
  return import(pathToFileURL(path.join(PACKAGE_ROOT, file)).href);
}

export async function loadReader(): Promise<RescueModule> {
  if (!zlib.crc32) throw usageError(`This command needs Node 20.15, 22.2 or later, not ${process.version}.`);
  if (!FROM_SOURCE) return load("dist/rescue/index.js");
  await load("scripts/build-kernels.ts");
  return load("src/rescue/index.ts");
}
