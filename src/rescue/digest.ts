// The digest of delta/digest.ts, for bytes that pass in one run.

import { createHash } from "node:crypto";
import { VarveError } from "../shared/errors.ts";
import type { Chunks } from "../worker/core/streams.ts";
import { DIGEST_STRETCH_BYTES } from "../worker/delta/digest.ts";

export class RunningDigest {
  readonly #stretchBytes: number;
  #hash = createHash("sha256");
  #room: number;

  constructor(stretchBytes = DIGEST_STRETCH_BYTES) {
    this.#stretchBytes = stretchBytes;
    this.#room = stretchBytes;
  }

  update(chunk: Uint8Array): void {
    let rest = chunk;
    while (rest.length > this.#room) {
      this.#hash = createHash("sha256").update(this.#hash.update(rest.subarray(0, this.#room)).digest());
      rest = rest.subarray(this.#room);
      this.#room = this.#stretchBytes;
    }
    this.#hash.update(rest);
    this.#room -= rest.length;
  }

  finish(): string {
    return this.#hash.digest("hex");
  }
}

export async function digestOf(chunks: Chunks): Promise<string> {
  const digest = new RunningDigest();
  for await (const chunk of chunks) digest.update(chunk);
  return digest.finish();
}

/** Passes the chunks on, and fails in place of their end unless they have this digest. */
export async function* matching(chunks: Chunks, expected: string, name: string): AsyncGenerator<Uint8Array> {
  const digest = new RunningDigest();
  for await (const chunk of chunks) {
    digest.update(chunk);
    yield chunk;
  }
  if (digest.finish() !== expected) {
    throw new VarveError("DataDamaged", `Stored data is damaged: ${name} does not give its SHA-256.`);
  }
}
