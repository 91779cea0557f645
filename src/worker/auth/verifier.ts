// The package's entry for checking S3 signatures in a server of your own. It needs WebCrypto and nothing
// else, so it runs in Node, in browsers and in Workers.

import { VarveError } from "../../shared/errors.ts";
import { joinBytes, readLength, WireBody } from "./signing/body.ts";
import type { Hasher } from "./signing/chunked.ts";
import { type Seed, type SignatureClaim, unknownAccessKey } from "./signing/claim.ts";
import { sha256Hex } from "./signing/crypto.ts";
import { checkSha256, openPayload, type Payload } from "./signing/payload.ts";
import { readClaim, readFormClaim } from "./signing/read-claim.ts";
import { type RequestHead, signedRequestOf } from "./signing/request.ts";

export { type ErrorCode, VarveError } from "../../shared/errors.ts";
export type { Hasher };

/** A Fetch API `Request` will do. Pass a plain object where `Request` would resolve `..` in the URL. */
export interface VerifiableRequest extends RequestHead {
  body?: ReadableStream<Uint8Array> | AsyncIterable<Uint8Array> | null;
}

/** Gives an access key's secret, or nothing for a key that is not known. */
export type SecretLookup = (
  accessKeyId: string,
) => string | null | undefined | Promise<string | null | undefined>;

export interface VerifyOptions {
  secretFor: SecretLookup;
  /** The bucket that the host names, if any. Only Signature Version 2 needs to be told. */
  virtualBucket?: string;
  /** The present, in milliseconds since 1970. */
  now?: number;
  /**
   * WebCrypto hashes only whole messages, so by default a signed body or chunk is held in memory, up to
   * 64 MiB. With `() => createHash("sha256")` any size streams.
   */
  createSha256?: () => Hasher;
}

export interface Signer {
  accessKeyId: string;
  version: 2 | 4;
  carrier: "header" | "query" | "form";
}

export interface VerifiedRequest extends Signer {
  /**
   * The body without aws-chunked framing. Its length, hash and chunk signatures are checked as it is read,
   * so keep none of it unless it ends without an error. `x-amz-checksum-*` values are left to you.
   */
  body: AsyncIterable<Uint8Array>;
  /** Trailing headers by lower-case name, filled once `body` has ended. */
  trailers: ReadonlyMap<string, string>;
}

const MAX_HELD_BYTES = 64 * 1024 * 1024;

function heldSha256(): Hasher {
  const pieces: Uint8Array[] = [];
  let total = 0;
  return {
    update(bytes: Uint8Array): void {
      total += bytes.length;
      if (total > MAX_HELD_BYTES) {
        throw new VarveError("EntityTooLarge", "Hashing more than 64 MiB needs the createSha256 option.");
      }
      pieces.push(bytes);
    },
    digest: () => sha256Hex(joinBytes(pieces)),
  };
}

/** Uses a reader, because Safari cannot iterate over a stream. */
async function* iterate(body: NonNullable<VerifiableRequest["body"]>): AsyncGenerator<Uint8Array> {
  if (!("getReader" in body)) return yield* body;
  const reader = body.getReader();
  for (let step = await reader.read(); !step.done; step = await reader.read()) yield step.value;
}

async function* checked({ chunks, sha256 }: Payload, newHasher: () => Hasher): AsyncGenerator<Uint8Array> {
  const hasher = sha256 === null ? null : newHasher();
  for await (const chunk of chunks) {
    hasher?.update(chunk);
    yield chunk;
  }
  if (hasher) checkSha256(sha256, await hasher.digest("hex"));
}

/** Node and browsers decode a header as Latin-1. Workers decode it as UTF-8, which the signing code expects. */
function asUtf8(value: string): string {
  const bytes = Array.from(value, (character) => character.charCodeAt(0));
  if (bytes.some((byte) => byte > 0xff)) return value;
  const decoded = new TextDecoder().decode(Uint8Array.from(bytes));
  return decoded.includes("\ufffd") ? value : decoded;
}

async function prove(
  claim: SignatureClaim | null,
  secretFor: SecretLookup,
): Promise<Signer & { seed: Seed | null }> {
  if (!claim) throw new VarveError("AccessDenied", "The request is not signed.");
  const { accessKeyId, version, carrier } = claim;
  const secret = await secretFor(accessKeyId);
  if (typeof secret !== "string" || secret === "") throw unknownAccessKey(accessKeyId);
  return { accessKeyId, version, carrier, seed: await claim.verify(secret) };
}

/**
 * Checks a request that is signed for S3 with version 4 or 2, by header or as a presigned URL.
 *
 * @throws VarveError with AWS's `code` and `status`, for an unsigned request too.
 */
export async function verifyRequest(
  request: VerifiableRequest,
  options: VerifyOptions,
): Promise<VerifiedRequest> {
  const { method, url, cf } = request;
  const headers = new Map(
    Array.from(request.headers, ([name, value]) => [name.toLowerCase(), asUtf8(value)]),
  );
  const length = readLength("Content-Length", headers.get("content-length"));
  const body = new WireBody(request.body ? iterate(request.body) : null, length);
  const signed = signedRequestOf(
    { method, url, headers, cf },
    () => body.hash(),
    options.virtualBucket ?? null,
  );
  const { seed, ...signer } = await prove(readClaim(signed, options.now ?? Date.now()), options.secretFor);
  const newHasher = options.createSha256 ?? heldSha256;
  const payload = openPayload(signed, body, { seed, newHasher });
  return { ...signer, body: checked(payload, newHasher), trailers: payload.trailers };
}

/**
 * Checks that a browser POST form's `policy` field is signed. The policy's expiry and conditions, which are
 * all that limits such a form, are left to you.
 *
 * @throws VarveError with AWS's `code` and `status`, for an unsigned form too.
 */
export async function verifyForm(
  fields: Iterable<[name: string, value: unknown]>,
  options: Pick<VerifyOptions, "secretFor">,
): Promise<Signer> {
  const texts = new Map<string, string>();
  for (const [name, value] of fields) {
    if (typeof value !== "string") continue;
    if (texts.has(name.toLowerCase())) throw new VarveError("InvalidArgument", `The form repeats ${name}.`);
    texts.set(name.toLowerCase(), value);
  }
  const { accessKeyId, version, carrier } = await prove(readFormClaim(texts), options.secretFor);
  return { accessKeyId, version, carrier };
}
