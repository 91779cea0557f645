// DeltaGlider's deltas use LZMA across windows, which only the xdelta3 program decodes.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { text } from "node:stream/consumers";
import { promisify } from "node:util";
import { failedWith } from "../../local/files.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Terminal } from "../context.ts";
import type { Chunks } from "../transfer/integrity.ts";

type ProcessContext = Pick<Terminal, "environment" | "signal">;

export async function requireXdelta({ environment }: ProcessContext): Promise<void> {
  await promisify(execFile)("xdelta3", ["-V"], { env: environment }).catch((error: unknown) => {
    if (!failedWith(error, "ENOENT")) throw error;
    throw new VarveError(
      "InvalidConfiguration",
      'DeltaGlider\'s deltas need the xdelta3 program. Install it, such as with "apt install xdelta3".',
    );
  });
}

/** What xdelta3 unpacked before it encoded. The Python tool let it unpack gzip, bzip2 and xz, and the proxy did not. */
export interface Unpacking {
  reference: boolean;
  /** The format of the original, such as "gzip". Decoding packs it again, seldom into the same bytes. */
  original: string | undefined;
}

export async function unpackingOf({ environment }: ProcessContext, delta: string): Promise<Unpacking> {
  // A delta that has no header fails in the decoding, with a better message.
  const { stdout } = await promisify(execFile)("xdelta3", ["printhdr", delta], { env: environment }).catch(
    () => ({ stdout: "" }),
  );
  const [, original] = /ext comp \(output\):\s*(\w+)/.exec(stdout) ?? [];
  return {
    reference: stdout.includes("ext comp (source)"),
    original,
  };
}

/** xdelta3 checks each window that it decodes against the Adler-32 in the delta. */
export async function* applyDelta(
  context: ProcessContext,
  reference: string,
  delta: string,
  unpacking: Unpacking,
): Chunks {
  const { environment, signal } = context;
  // Without -D it would unpack a compressed reference even if the encoder did not.
  const args = ["-d", "-q", "-c", ...(unpacking.reference ? [] : ["-D"]), "-s", reference, delta];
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
