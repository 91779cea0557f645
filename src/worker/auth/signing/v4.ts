// The arithmetic of Signature Version 4, under AWS's names. Nothing here knows about requests.

import { EMPTY_SHA256, type Hmac, hex, hmacWith, sha256Hex } from "./crypto.ts";

export const ALGORITHM = "AWS4-HMAC-SHA256";
export const UNSIGNED_PAYLOAD = "UNSIGNED-PAYLOAD";

export type Pair = readonly [name: string, value: string];

/** When and for which region a signature was made, and for which service. */
export interface Scope {
  /** Such as 20130524T000000Z. */
  timestamp: string;
  region: string;
  /** `s3` if it is left out. */
  service?: string;
}

export interface CanonicalParts {
  method: string;
  path: string;
  query: string;
  /** Lower-case names, in the order in which they were signed. */
  headers: readonly Pair[];
  payloadHash: string;
}

export function uriEncode(text: string): string {
  return encodeURIComponent(text).replace(
    /[!'()*]/g,
    (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`,
  );
}

/** S3 encodes a path once, and leaves `//`, `.` and `..` alone. */
export function canonicalPath(decodedPath: string): string {
  return decodedPath.split("/").map(uriEncode).join("/");
}

export function compareText(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}

export function canonicalQuery(pairs: readonly Pair[]): string {
  return pairs
    .map(([name, value]): Pair => [uriEncode(name), uriEncode(value)])
    .sort((a, b) => compareText(a[0], b[0]) || compareText(a[1], b[1]))
    .map((pair) => pair.join("="))
    .join("&");
}

export function canonicalRequest({ method, path, query, headers, payloadHash }: CanonicalParts): string {
  const lines = headers.map(([name, value]) => `${name}:${value}\n`).join("");
  return [method, path, query, lines, headers.map(([name]) => name).join(";"), payloadHash].join("\n");
}

export function timestampOf(time: number): string {
  return new Date(time).toISOString().replace(/[-:]|\.\d+/g, "");
}

function credentialScope({ timestamp, region, service = "s3" }: Scope): string {
  return `${timestamp.slice(0, 8)}/${region}/${service}/aws4_request`;
}

export async function stringToSign(scope: Scope, canonical: string): Promise<string> {
  return [ALGORITHM, scope.timestamp, credentialScope(scope), await sha256Hex(canonical)].join("\n");
}

export function chunkStringToSign(scope: Scope, previousSignature: string, chunkHash: string): string {
  const head = `${ALGORITHM}-PAYLOAD\n${scope.timestamp}\n${credentialScope(scope)}`;
  return `${head}\n${previousSignature}\n${EMPTY_SHA256}\n${chunkHash}`;
}

export function trailerStringToSign(scope: Scope, previousSignature: string, trailerHash: string): string {
  const head = `${ALGORITHM}-TRAILER\n${scope.timestamp}\n${credentialScope(scope)}`;
  return `${head}\n${previousSignature}\n${trailerHash}`;
}

/** Deriving a key takes four HMACs and five imports, and a client uses the same one all day. */
const signingKeys = new Map<string, Hmac>();
const MAX_SIGNING_KEYS = 512;

async function signingKey(secret: string, scope: Scope): Promise<Hmac> {
  const name = `${credentialScope(scope)}\n${secret}`;
  const cached = signingKeys.get(name);
  if (cached) return cached;
  let key = await hmacWith(`AWS4${secret}`);
  for (const step of credentialScope(scope).split("/")) {
    key = await hmacWith(await key(step));
  }
  if (signingKeys.size >= MAX_SIGNING_KEYS) signingKeys.clear();
  signingKeys.set(name, key);
  return key;
}

export async function signV4(secret: string, scope: Scope, text: string): Promise<string> {
  const key = await signingKey(secret, scope);
  return hex(await key(text));
}
