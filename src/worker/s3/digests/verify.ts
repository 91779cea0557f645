// Checks a body against its expected digests while it streams. Each algorithm runs once, so one SHA-256 serves the
// signature, the client's checksum and the stored content's hash.

import { VarveError } from "../../../shared/errors.ts";
import type { Payload } from "../../auth/index.ts";
import { fromBase64, toHex } from "../../core/bytes.ts";
import type { ChecksumAlgorithm } from "../../store/model.ts";
import { checksumHeader } from "./algorithms.ts";
import type { ExpectedDigests } from "./expected.ts";
import { HASHERS } from "./hasher.ts";

export function badDigest(name: string, expected: string, calculated: string): VarveError {
  return new VarveError("BadDigest", `The ${name} you specified did not match what was received.`, {
    details: { ExpectedDigest: expected, CalculatedDigest: calculated },
  });
}

/**
 * Passes a payload's chunks on, and throws after the last one if a digest is wrong. `wanted` names further digests
 * that the caller will read afterwards.
 */
export class VerifiedBody implements AsyncIterable<Uint8Array> {
  readonly #payload: Payload;
  readonly #expected: ExpectedDigests;
  readonly #algorithms: Set<ChecksumAlgorithm>;
  readonly #digests = new Map<ChecksumAlgorithm, string>();

  constructor(payload: Payload, expected: ExpectedDigests, wanted: readonly ChecksumAlgorithm[] = []) {
    this.#payload = payload;
    this.#expected = expected;
    this.#algorithms = new Set(wanted);
    if (payload.sha256 !== null) this.#algorithms.add("SHA256");
    if (expected.md5 !== undefined) this.#algorithms.add("MD5");
    if (expected.checksum) this.#algorithms.add(expected.checksum.algorithm);
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    const hashers = new Map([...this.#algorithms].map((algorithm) => [algorithm, HASHERS[algorithm]()]));
    for await (const chunk of this.#payload.chunks) {
      for (const hasher of hashers.values()) await hasher.update(chunk);
      yield chunk;
    }
    for (const [algorithm, hasher] of hashers) this.#digests.set(algorithm, await hasher.finish());
    this.#verify();
  }

  /** Known once the body has ended. */
  base64(algorithm: ChecksumAlgorithm): string {
    const digest = this.#digests.get(algorithm);
    if (digest === undefined) throw new VarveError("InternalError", `${algorithm} was not computed.`);
    return digest;
  }

  hex(algorithm: ChecksumAlgorithm): string {
    return toHex(fromBase64(this.base64(algorithm)));
  }

  #verify(): void {
    const { sha256, trailers } = this.#payload;
    const { md5, checksum } = this.#expected;
    if (sha256 !== null && sha256 !== this.hex("SHA256")) {
      throw new VarveError("XAmzContentSHA256Mismatch", "x-amz-content-sha256 does not match the body.", {
        details: { ClientComputedContentSHA256: sha256, S3ComputedContentSHA256: this.hex("SHA256") },
      });
    }
    if (md5 !== undefined && md5 !== this.base64("MD5"))
      throw badDigest("Content-MD5", md5, this.base64("MD5"));
    if (!checksum) return;
    const { algorithm, inTrailer, value } = checksum;
    const wanted = inTrailer ? (trailers.get(checksumHeader(algorithm)) ?? "") : value;
    if (wanted !== undefined && wanted !== this.base64(algorithm)) {
      throw badDigest(algorithm, wanted, this.base64(algorithm));
    }
  }
}
