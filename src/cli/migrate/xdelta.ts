// DeltaGlider's deltas use LZMA across windows, which only the xdelta3 program decodes.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { promisify } from "node:util";
import { VarveError } from "../../core/errors.ts";
import { failedWith } from "../../local/files.ts";
import type { Terminal } from "../context.ts";
import type { Chunks } from "../transfer/integrity.ts";

type Surroundings = Pick<Terminal, "environment" | "signal">;

export async function requireXdelta({ environment }: Surroundings): Promise<void> {
  await promisify(execFile)("xdelta3", ["-V"], { env: environment }).catch((error: unknown) => {
    if (!failedWith(error, "ENOENT")) throw error;
    throw new VarveError(
      "InvalidConfiguration",
      'DeltaGlider\'s deltas need the xdelta3 program. Install it, such as with "apt install xdelta3".',
    );
  });
}

/**
 * The Python tool let xdelta3 unpack a compressed reference, and the proxy did not. Decoding has to do the
 * same, and by itself would always unpack.
 */
async function unpackingFlags({ environment }: Surroundings, delta: string): Promise<string[]> {
  // A delta that has no header fails in the decoding, with a better message.
  const header = await promisify(execFile)("xdelta3", ["printhdr", delta], { env: environment }).catch(
    () => null,
  );
  return header?.stdout.includes("ext comp (source)") ? [] : ["-D"];
}

export async function* applyDelta(surroundings: Surroundings, reference: string, delta: string): Chunks {
  const { environment, signal } = surroundings;
  const args = ["-d", "-q", "-c", ...(await unpackingFlags(surroundings, delta)), "-s", reference, delta];
  const child = spawn("xdelta3", args, { stdio: ["ignore", "pipe", "pipe"], env: environment });
  const outcome = Promise.allSettled([once(child, "close"), text(child.stderr)]);
  try {
    for await (const chunk of child.stdout) {
      signal.throwIfAborted();
      yield chunk;
    }
    const [, complaint] = await outcome;
    if (child.exitCode === 0) return;
    const reason = complaint.status === "fulfilled" ? complaint.value.trim().split("\n")[0] : "";
    throw new VarveError(
      "DataDamaged",
      `The delta does not decode against its folder's reference. ${reason}`,
    );
  } finally {
    child.kill();
  }
}
