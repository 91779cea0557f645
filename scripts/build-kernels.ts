// Compiles kernels/ into build/kernels.wasm, which the Worker imports. The compiler takes seconds, so the
// result carries a hash of what it was made from, and stays for as long as that holds.

import { createHash } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { join, relative } from "node:path";
import { publish } from "./publish.ts";

const ROOT = join(import.meta.dirname, "..");
const SOURCES = join(ROOT, "kernels");
const OUTPUT = join(ROOT, "build", "kernels.wasm");

async function hashInputs(): Promise<string> {
  const entries = await readdir(SOURCES, { recursive: true, withFileTypes: true });
  const sources = entries.filter((entry) => entry.isFile()).map((file) => join(file.parentPath, file.name));
  const compiler = createRequire(import.meta.url).resolve("assemblyscript/package.json");
  const hash = createHash("sha256");
  for (const file of [import.meta.filename, compiler, ...sources.sort()]) {
    const bytes = await readFile(file);
    hash.update(`${relative(ROOT, file)}\0${bytes.length}\0`).update(bytes);
  }
  return hash.digest("hex");
}

async function compile(): Promise<Uint8Array> {
  const { main } = await import("assemblyscript/asc");
  let binary: Uint8Array | undefined;
  const { error } = await main(["--baseDir", SOURCES, "--outFile", "kernels.wasm"], {
    stderr: process.stderr,
    writeFile: (_, contents) => {
      if (typeof contents !== "string") binary = contents;
    },
  });
  if (error || !binary) throw new Error("kernels/ does not compile.", { cause: error });
  return binary;
}

/** An empty custom section, which engines skip. `name` is ASCII and shorter than 127 bytes. */
function customSection(name: string): Buffer {
  return Buffer.from([0, name.length + 1, name.length, ...Buffer.from(name)]);
}

const stamp = customSection(await hashInputs());
const existing = await readFile(OUTPUT).catch(() => null);
if (!existing?.includes(stamp)) await publish(OUTPUT, Buffer.concat([await compile(), stamp]));
