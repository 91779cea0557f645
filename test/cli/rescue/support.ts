import { cpSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { sha256 } from "../../support/data.ts";
import type { TestServer } from "../../support/server.ts";
import { flipping, r2Keys, readStored } from "../../support/upkeep.ts";
import { folderWith, type RunOptions, run } from "../support.ts";

export const FIXTURES = path.join(import.meta.dirname, "../../fixtures");

export function digestsIn(folder: string) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((file) => path.join(file.parentPath, file.name));
  return Object.fromEntries(files.map((file) => [path.relative(folder, file), sha256(readFileSync(file))]));
}

export function copyOfFixture(store: string) {
  const folder = folderWith();
  cpSync(path.join(FIXTURES, store, "r2"), folder, { recursive: true });
  return folder;
}

export async function r2Objects(server: TestServer, prefix = "") {
  const objects: Record<string, Uint8Array> = {};
  for (const key of await r2Keys(server, prefix)) objects[key] = await readStored(server, key);
  return objects;
}

export function flipLastByte(file: string) {
  writeFileSync(file, flipping(-1)(new Uint8Array(readFileSync(file))));
}

/** Writes a store out, and gives the report with the digests of the files. */
export async function rescue(
  source: string,
  flags: string[] = [],
  options: RunOptions & { target?: string } = {},
) {
  const { target = folderWith() } = options;
  const { code, err, json } = await run(["rescue", source, target, "--json", ...flags], options);
  return { code, err, target, ...json(), files: digestsIn(target) };
}
