// Cloudflare's edge and workerd change some headers before the Worker sees them. So a signature is tried against
// several candidates for what the client sent. The likeliest comes first, and is nearly always right.

import type { SignedRequest } from "./claim.ts";
import type { Pair } from "./v4.ts";

/** Bounds the work that a wrong signature can cause. */
export const MAX_CANDIDATES = 96;

export function distinct<T>(...values: (T | null | undefined)[]): T[] {
  return [...new Set(values)].filter((value) => value !== null && value !== undefined);
}

function acceptEncodings(request: SignedRequest): string[] {
  const remembered = request.clientAcceptEncoding || null;
  const received = request.headers.get("accept-encoding");
  // The original that the edge keeps in `cf` has been seen to lack zstd.
  return distinct(remembered, received, "identity", "gzip", remembered && `${remembered}, zstd`);
}

/** The values that a signed header may have had. Empty when it is missing and cannot be guessed. */
export function sentValues(request: SignedRequest, name: string): string[] {
  const received = request.headers.get(name);
  switch (name) {
    case "host":
      return distinct(request.host, received, `${request.host}:${request.secure ? 443 : 80}`);
    case "accept-encoding":
      return acceptEncodings(request);
    case "connection":
      return distinct(received, "keep-alive", "Keep-Alive", "close");
    case "x-forwarded-proto":
      return distinct(received, "https", "http");
    case "expect":
      return [received ?? "100-continue"];
    case "transfer-encoding":
      return [received ?? "chunked"];
    case "content-length":
      return [received ?? "0"];
    case "date":
      return distinct(received);
    default:
      // Repeated headers arrive joined by a comma and a space, but are signed with the comma alone.
      return distinct(received, received?.replaceAll(", ", ","));
  }
}

/** Yields every combination of one value for each header, starting with those closest to the first values. */
export function* headerCandidates(choices: readonly (readonly [string, string[]])[]): Generator<Pair[]> {
  const likeliest = choices.map(([name, values]): Pair => [name, values[0] ?? ""]);
  yield likeliest;
  const pending = [{ candidate: likeliest, from: 0 }];
  for (const { candidate, from } of pending) {
    for (const [index, [name, values]] of choices.entries()) {
      for (const value of index < from ? [] : values.slice(1)) {
        const varied = candidate.with(index, [name, value]);
        pending.push({ candidate: varied, from: index + 1 });
        yield varied;
      }
    }
  }
}

/** Says why a signature cannot match, where the cause is the platform and not the key. */
export function explainMismatch(request: SignedRequest, signedNames: readonly string[]): string {
  for (const name of signedNames) {
    const [value] = sentValues(request, name);
    if (value === undefined) {
      const cause = name.includes(".") ? " Cloudflare may drop a header with a dot in its name." : "";
      return `The signed header ${name} did not arrive.${cause}`;
    }
    if (value.includes("\ufffd")) {
      return `The value of ${name} is not UTF-8. Send it as UTF-8, or encode it as ASCII.`;
    }
  }
  return "";
}
