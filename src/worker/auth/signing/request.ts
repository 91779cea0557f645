import { addressOf, queryPairs } from "../../core/address.ts";
import type { SignedRequest } from "./claim.ts";

/** As much of a Fetch API `Request` as a signature covers. */
export interface RequestHead {
  method: string;
  url: string;
  headers: Iterable<[name: string, value: string]>;
  cf?: unknown;
}

function clientAcceptEncoding(cf: unknown): string | null {
  const known = typeof cf === "object" && cf !== null && "clientAcceptEncoding" in cf;
  return known && typeof cf.clientAcceptEncoding === "string" ? cf.clientAcceptEncoding : null;
}

export function signedRequestOf(
  head: RequestHead,
  hashBody: SignedRequest["hashBody"],
  virtualBucket: string | null,
): SignedRequest {
  const address = addressOf(head.url);
  return {
    ...address,
    method: head.method,
    headers: new Map(head.headers),
    query: queryPairs(address.rawQuery),
    clientAcceptEncoding: clientAcceptEncoding(head.cf),
    virtualBucket,
    hashBody,
  };
}
