import { createHash } from "node:crypto";
import { type VerifyOptions, verifyRequest } from "../../../src/worker/auth/verifier.ts";
import type { RawRequest } from "../../support/signer.ts";

export const ALICE = { accessKeyId: "ALICE", secretAccessKey: "a secret/with+symbols" };
export const secretFor = (id: string) => (id === ALICE.accessKeyId ? ALICE.secretAccessKey : null);
export const OBJECT = "https://s3.example.com/bucket/key";

async function* inPieces(body: Buffer, size: number) {
  for (let offset = 0; offset < body.length; offset += size) yield body.subarray(offset, offset + size);
}

/** Verifies a raw request as it would arrive, and reads its body to the end. */
export async function receive(
  { method, url, headers, body }: RawRequest,
  { pieceBytes = 65_536, ...options }: Partial<VerifyOptions> & { pieceBytes?: number } = {},
) {
  const joined = Object.entries(headers).map(([name, value]): [string, string] => [
    name,
    [value].flat().join(", "),
  ]);
  const verified = await verifyRequest(
    { method, url, headers: joined, body: inPieces(body, pieceBytes) },
    { secretFor, createSha256: () => createHash("sha256"), ...options },
  );
  return { ...verified, bytes: Buffer.concat(await Array.fromAsync(verified.body)) };
}

/** "accepted", or the code of the refusal. */
export function outcome(...call: Parameters<typeof receive>) {
  return receive(...call).then(
    () => "accepted",
    (error) => error.code ?? error,
  );
}

export function withHeaders(request: RawRequest, changes: Record<string, string | undefined>): RawRequest {
  const headers = Object.entries({ ...request.headers, ...changes }).filter(
    ([, value]) => value !== undefined,
  );
  return { ...request, headers: Object.fromEntries(headers) };
}
