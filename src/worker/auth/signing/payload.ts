// Turns the body on the wire into the payload: the client's bytes without aws-chunked framing. Only
// x-amz-content-sha256 decides whether there is framing, never Content-Encoding.

import { VarveError } from "../../../shared/errors.ts";
import { ofLength, readLength, type WireBody } from "./body.ts";
import { decodeChunked, type Hasher } from "./chunked.ts";
import type { Seed, SignedRequest } from "./claim.ts";
import { UNSIGNED_PAYLOAD } from "./v4.ts";

export interface Payload {
  /** Read on demand. Iteration throws if the length or a chunk's signature is wrong, at the latest at the end. */
  chunks: AsyncIterable<Uint8Array>;
  /** Of the decoded body. Null when the client did not say. */
  length: number | null;
  /** The signed SHA-256, in lower-case hex. `chunks` does not check it. The reader must, and can reuse that hash. */
  sha256: string | null;
  /** By lower-case name. Filled once `chunks` has ended, with every name that x-amz-trailer announced. */
  trailers: ReadonlyMap<string, string>;
}

export interface PayloadOptions {
  /** "unchecked" reads past chunk signatures, for a server that has no secrets to check them with. */
  seed: Seed | null | "unchecked";
  newHasher(): Hasher;
}

const FRAMINGS = new Map([
  ["STREAMING-AWS4-HMAC-SHA256-PAYLOAD", { signed: true, trailer: false }],
  ["STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER", { signed: true, trailer: true }],
  ["STREAMING-UNSIGNED-PAYLOAD-TRAILER", { signed: false, trailer: true }],
]);

export function checkSha256(promised: string | null, computed: string): void {
  if (promised === null || promised === computed) return;
  throw new VarveError(
    "XAmzContentSHA256Mismatch",
    "The provided 'x-amz-content-sha256' header does not match what was computed.",
    { details: { ClientComputedContentSHA256: promised, S3ComputedContentSHA256: computed } },
  );
}

/** A hash in the URL wins over one in a header, since the URL is always signed. */
export function declaredPayloadHash(request: SignedRequest): string | undefined {
  const inQuery = request.query.find(([name]) => name.toLowerCase() === "x-amz-content-sha256")?.[1];
  const inHeader = request.headers.get("x-amz-content-sha256");
  return inQuery === undefined || inQuery === UNSIGNED_PAYLOAD ? (inHeader ?? inQuery) : inQuery;
}

function promisedSha256(declared: string): string | null {
  if (declared === UNSIGNED_PAYLOAD) return null;
  if (/^[0-9a-f]{64}$/i.test(declared)) return declared.toLowerCase();
  const allowed = [UNSIGNED_PAYLOAD, ...FRAMINGS.keys()].join(", ");
  throw new VarveError("InvalidArgument", `x-amz-content-sha256 must be ${allowed} or a SHA-256 in hex.`);
}

export function openPayload(request: SignedRequest, body: WireBody, options: PayloadOptions): Payload {
  const declared = declaredPayloadHash(request) ?? UNSIGNED_PAYLOAD;
  const framing = FRAMINGS.get(declared);
  const trailers = new Map<string, string>();
  const announced =
    request.headers
      .get("x-amz-trailer")
      ?.toLowerCase()
      .match(/[^\s,]+/g) ?? [];
  if (announced.length > 0 && !framing?.trailer) {
    throw new VarveError(
      "InvalidRequest",
      "x-amz-trailer needs an x-amz-content-sha256 that ends in -TRAILER.",
    );
  }
  if (!framing)
    return { chunks: body.read(), length: body.length, sha256: promisedSha256(declared), trailers };

  if (framing.signed && options.seed === null) {
    throw new VarveError("InvalidRequest", `${declared} needs a request signed with Signature Version 4.`);
  }
  const header = "x-amz-decoded-content-length";
  const length = readLength(header, request.headers.get(header));
  const decoded = decodeChunked(body.read(), {
    seed: framing.signed && options.seed !== "unchecked" ? options.seed : null,
    trailerNames: framing.trailer ? announced : null,
    trailers,
    newHasher: options.newHasher,
  });
  return { chunks: ofLength(decoded, length, header), length, sha256: null, trailers };
}
