// Bundles the simulation with the product. A bundle runs faster than modules that vitest has transformed, can be
// loaded afresh as a new isolate, and can have a bug planted in its source.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import { compileFunction } from "node:vm";
import { build, type Plugin } from "esbuild";
import { DAY } from "../../src/shared/time.ts";
import type { simulate } from "./simulate.ts";

/** `file` is relative to the project. */
export type Edit = [file: string, sound: string | RegExp, faulty: string];

const ROOT = path.join(import.meta.dirname, "../..");

/** So that an object of two windows is already written in slices. */
const SMALL_SLICES: Edit = ["src/worker/delta/slice-sizes.ts", /_WINDOWS = \d+/g, "_WINDOWS = 1"];
/** So that the longer half of the texts is compressed. */
const SMALL_SAVINGS: Edit = [
  "src/worker/store/compressed/write.ts",
  /MIN_SAVING_BYTES = .*;/,
  "MIN_SAVING_BYTES = 4096;",
];

/** Longer than any run. Version ids have room for `SLOTS` of these. */
const SLOT_MS = 8 * DAY;
const SLOTS = 5000;

function sources(edits: Edit[]): Plugin {
  const edited = (file: string) =>
    edits
      .filter(([name]) => path.join(ROOT, name) === file)
      .reduce(
        (text, [name, sound, faulty]) => {
          const changed = text.replace(sound, faulty);
          assert(changed !== text, `${name} no longer has ${sound}`);
          return changed;
        },
        readFileSync(file, "utf8"),
      );
  const compiled = (file: string) =>
    `export default new WebAssembly.Module(require("node:fs").readFileSync(${JSON.stringify(file)}));`;
  const editedScripts = new RegExp(`(${edits.map(([name]) => name).join("|")})$`);
  return {
    name: "sources",
    setup({ onLoad }) {
      onLoad({ filter: /\.wasm$/ }, (file) => ({ contents: compiled(file.path) }));
      onLoad({ filter: /\.sql$/ }, (file) => ({ contents: edited(file.path), loader: "text" }));
      onLoad({ filter: editedScripts }, (file) => ({ contents: edited(file.path), loader: "ts" }));
    },
  };
}

/**
 * Gives a function that runs a seed. Each seed has a stretch of virtual time of its own. What a run leaves in the
 * isolate has expired by the next stretch, so only going back in time takes a new one, and no run depends on another.
 */
export async function bundleSimulation(edits: Edit[] = []) {
  for (const [file] of edits) readFileSync(path.join(ROOT, file));
  const { outputFiles } = await build({
    entryPoints: [path.join(import.meta.dirname, "simulate.ts")],
    bundle: true,
    write: false,
    platform: "node",
    format: "cjs",
    alias: { "#kernels": path.join(ROOT, "src/worker/core/wasm/workerd.ts") },
    plugins: [sources([SMALL_SLICES, SMALL_SAVINGS, ...edits])],
  });
  const load = compileFunction(outputFiles[0]?.text ?? "", ["module", "require"], {
    filename: "simulation.js",
  });
  const isolate = {} as { exports: { simulate: typeof simulate } };
  let lastStart = Number.POSITIVE_INFINITY;
  return (seed: number, options?: Parameters<typeof simulate>[2]) => {
    const start = Date.UTC(2030, 0, 1) + ((seed - 1) % SLOTS) * SLOT_MS;
    if (start <= lastStart) load(isolate, createRequire(import.meta.url));
    lastStart = start;
    return isolate.exports.simulate(seed, start, options);
  };
}
