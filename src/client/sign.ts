import { AwsV4Signer } from "aws4fetch";
import type { Client, Credentials, TransportRequest } from "./client.ts";
import { fromByteString, sha256Hex } from "./encoding.ts";
import { VarveClientError } from "./errors.ts";
import { type ObjectRef, objectPath, urlOf } from "./paths.ts";

export const MAX_PRESIGN_SECONDS = 7 * 24 * 3600;

async function currentCredentials(client: Client): Promise<Credentials | undefined> {
  return client.credentialProvider?.() ?? client.credentials;
}

/**
 * The request's headers with a signature that covers the body, so that the server refuses changed bytes.
 * Only `x-amz-*` and `x-varve-*` headers are signed, since proxies rewrite others.
 */
export async function signedHeaders(
  client: Client,
  request: TransportRequest,
  service = "s3",
): Promise<Record<string, string>> {
  const credentials = await currentCredentials(client);
  if (!credentials) return request.headers;
  const covered = Object.entries(request.headers).filter(([name]) => name.startsWith("x-"));
  const signer = new AwsV4Signer({
    ...credentials,
    service,
    region: client.region,
    cache: client.signingKeys,
    method: request.method,
    url: request.url,
    headers: [...covered, ["x-amz-content-sha256", await sha256Hex(request.body ?? new Uint8Array())]],
  });
  // `Headers` holds UTF-8 as one character a byte, and aws4fetch would encode each of those again.
  signer.canonicalHeaders = signer.signableHeaders
    .map(
      (name) =>
        `${name}:${fromByteString(signer.headers.get(name) ?? signer.url.host).replace(/[ \t]+/g, " ")}`,
    )
    .join("\n");
  const { headers } = await signer.sign();
  return { ...request.headers, ...Object.fromEntries(headers) };
}

export interface PresignOptions {
  method?: "GET" | "HEAD" | "PUT" | "DELETE";
  /** Seconds, up to a week. Default 3600. */
  expiresIn?: number;
}

/** A URL that lets anyone who holds it make one kind of request. Nothing is sent. */
export async function presign(client: Client, ref: ObjectRef, options: PresignOptions = {}): Promise<string> {
  const { method = "GET", expiresIn = 3600 } = options;
  const credentials = await currentCredentials(client);
  if (!credentials) throw new VarveClientError("InvalidArgument", "Presigning needs credentials.");
  if (!Number.isInteger(expiresIn) || expiresIn < 1 || expiresIn > MAX_PRESIGN_SECONDS) {
    throw new VarveClientError("InvalidArgument", `A link lasts from 1 to ${MAX_PRESIGN_SECONDS} seconds.`);
  }
  const { url } = await new AwsV4Signer({
    ...credentials,
    service: "s3",
    region: client.region,
    method,
    url: urlOf(client, objectPath(client, ref), { versionId: ref.versionId, "X-Amz-Expires": expiresIn }),
    signQuery: true,
  }).sign();
  // URLSearchParams writes a space as "+", which not every server reads back as one.
  return url.origin + url.pathname + url.search.replaceAll("+", "%20");
}
