// Cloudflare's edge compresses text, unpacks stored gzip and rewrites HTML, which changes the bytes, drops
// Content-Length and weakens the ETag. `no-transform` stops it, but Cache-Control is the client's own
// metadata, so it is added only where the edge would otherwise step in.

import { listItems } from "../fields.ts";

/** A superset of the types that the edge compresses. */
const COMPRESSIBLE =
  /^(text|multipart)\/|json|xml|script|wasm|font|icon|proto|[/-](eot|otf|ttf|rtf|perl|cgi)|type$/i;
const CODINGS = /gzip|br|zstd|deflate|\*/i;
const STORED_CACHE_CONTROL = "x-varve-stored-cache-control";

/** The edge overwrites Accept-Encoding, and keeps the client's in `cf`. */
function acceptsCompression({ cf, headers }: Request): boolean {
  return CODINGS.test(String(cf?.clientAcceptEncoding ?? headers.get("accept-encoding") ?? ""));
}

/**
 * Replaces Cache-Control, and reports the stored value in another header, so that a client that copies the object can
 * restore it. The value is quoted because a proxy may drop an empty header.
 */
export function overrideCacheControl(headers: Headers, directives: string): void {
  if (!headers.has(STORED_CACHE_CONTROL))
    headers.set(STORED_CACHE_CONTROL, `"${headers.get("cache-control") ?? ""}"`);
  headers.set("cache-control", directives);
}

export function forbidTransforms(headers: Headers, request: Request): void {
  const type = headers.get("content-type")?.split(";", 1)[0] ?? "";
  const directives = headers.get("cache-control");
  const alwaysAtRisk = /html/i.test(type) || CODINGS.test(headers.get("content-encoding") ?? "");
  const compressed = COMPRESSIBLE.test(type) && (directives === null || acceptsCompression(request));
  const present = listItems(directives?.toLowerCase()).includes("no-transform");
  if ((alwaysAtRisk || compressed) && !present)
    overrideCacheControl(headers, directives ? `${directives}, no-transform` : "no-transform");
}

/**
 * Objects are served from the console's origin. These headers give an uploaded page its own origin, and no scripts.
 */
export const SANDBOX_HEADERS = {
  "content-security-policy": "sandbox allow-downloads",
  "x-content-type-options": "nosniff",
};
