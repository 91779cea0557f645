// Serves the browser app. Every page under /_/ is the same document, so that any URL in it can be shared.

import { createHash } from "node:crypto";
import styles from "../../../build/console/app.css.txt";
import script from "../../../build/console/app.js.txt";
import icon from "../../../build/console/icon.svg.txt";
import saveWorker from "../../../build/console/save.js.txt";
import { VarveError } from "../../shared/errors.ts";
import type { Exchange } from "../core/exchange.ts";

const ASSET_FOLDER = "/_/assets/";

const PAGE = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<meta name="robots" content="noindex">
<title>Varve</title>
<link rel="icon" href="${ASSET_FOLDER}icon.svg">
<link rel="stylesheet" href="${ASSET_FOLDER}app.css">
<script type="module" src="${ASSET_FOLDER}app.js"></script>
<body><noscript>The Varve console needs JavaScript.</noscript></body>
</html>
`;

interface Asset {
  type: string;
  text: string;
}

const ASSETS = new Map<string, Asset>([
  ["app.js", { type: "text/javascript", text: script }],
  ["app.css", { type: "text/css", text: styles }],
  ["save.js", { type: "text/javascript", text: saveWorker }],
  ["icon.svg", { type: "image/svg+xml", text: icon }],
]);

/**
 * The Content-Security-Policy. It names the console's folder, because `'self'` would also trust uploaded objects.
 */
function securityPolicy(host: string): string {
  // A policy cannot name an IPv6 address.
  const below = (folder: string): string => (/^[\w.:-]+$/.test(host) ? host + folder : "'self'");
  const assets = below(ASSET_FOLDER);
  return [
    "default-src 'none'",
    `script-src ${assets}`,
    `style-src ${assets}`,
    // Previews. An image can run no script, even if it is an SVG.
    `img-src ${assets} ${below("/_/api/s3/")}`,
    // A zip is saved through a hidden frame, which the console's service worker answers.
    `frame-src ${assets}`,
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    "require-trusted-types-for 'script'",
  ].join("; ");
}

function assetAt(path: string): Asset {
  if (!path.startsWith(ASSET_FOLDER)) return { type: "text/html", text: PAGE };
  const asset = ASSETS.get(path.slice(ASSET_FOLDER.length));
  if (!asset) throw new VarveError("NotFound", "The console has no such file.");
  return asset;
}

export function serveConsole({ request, rawPath, host }: Exchange): Response {
  if (request.method !== "GET" && request.method !== "HEAD") {
    throw new VarveError(
      "MethodNotAllowed",
      "The console's pages can only be read. The API is under /_/api.",
      {
        headers: { allow: "GET, HEAD" },
      },
    );
  }
  const { type, text } = assetAt(rawPath);
  const etag = `"${createHash("sha256").update(text).digest("hex").slice(0, 32)}"`;
  const headers = {
    "content-type": `${type}; charset=utf-8`,
    "cache-control": "no-cache",
    etag,
    "content-security-policy": securityPolicy(host),
    "cross-origin-opener-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "x-frame-options": "DENY",
  };
  // Cloudflare weakens the tag (`W/"…"`) when it compresses a response.
  if (request.headers.get("if-none-match")?.includes(etag))
    return new Response(null, { status: 304, headers });
  return new Response(request.method === "HEAD" ? null : text, { headers });
}
