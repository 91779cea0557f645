// Opens request bodies in the Worker. The code in signing/ is portable, and this gives it workerd's faster streams
// and hashes.

import { createHash } from "node:crypto";
import { VarveError } from "../../shared/errors.ts";
import { collect, readStream } from "../core/streams.ts";
import { readLength, WireBody } from "./signing/body.ts";
import type { SignedRequest } from "./signing/claim.ts";
import { sha256Hex } from "./signing/crypto.ts";
import { checkSha256, openPayload, type Payload, type PayloadOptions } from "./signing/payload.ts";

export function wireBodyOf({ body, headers }: Request): WireBody {
  // Where both are sent, HTTP lets Transfer-Encoding decide.
  const stated = headers.has("transfer-encoding") ? null : headers.get("content-length");
  const length = readLength("Content-Length", stated);
  return new WireBody(body && readStream(body, undefined, length ?? undefined), length);
}

export function decodePayload(request: SignedRequest, body: WireBody, seed: PayloadOptions["seed"]): Payload {
  return openPayload(request, body, { seed, newHasher: () => createHash("sha256") });
}

/** The body as it arrives, for a request that carries its credentials inside it. */
export function plainPayload(request: Request): Payload {
  const body = wireBodyOf(request);
  return { chunks: body.read(), length: body.length, sha256: null, trailers: new Map() };
}

/** Reads a small body whole, and checks it against the hash that its signature promised. */
export async function readVerifiedBody(payload: Payload, maxBytes: number): Promise<Uint8Array> {
  if ((payload.length ?? 0) > maxBytes) {
    throw new VarveError("MaxMessageLengthExceeded", `The body is larger than ${maxBytes} bytes.`);
  }
  const body = await collect(payload.chunks, maxBytes);
  if (payload.sha256 !== null) checkSha256(payload.sha256, await sha256Hex(body));
  return body;
}
