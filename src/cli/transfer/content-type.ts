import path from "node:path";

/** What a browser must be told to show a file, and the usual archives. */
const EXTENSIONS_BY_TYPE = {
  "application/gzip": "gz tgz",
  "application/java-archive": "jar war ear",
  "application/json": "json map",
  "application/pdf": "pdf",
  "application/vnd.android.package-archive": "apk",
  "application/wasm": "wasm",
  "application/x-tar": "tar",
  "application/xml": "xml",
  "application/yaml": "yaml yml",
  "application/zip": "zip whl",
  "font/woff2": "woff2",
  "image/gif": "gif",
  "image/jpeg": "jpg jpeg",
  "image/png": "png",
  "image/svg+xml": "svg",
  "image/webp": "webp",
  "text/css": "css",
  "text/csv": "csv",
  "text/html": "html htm",
  "text/javascript": "js mjs",
  "text/markdown": "md",
  "text/plain": "txt log",
  "video/mp4": "mp4",
};

export function guessContentType(file: string): string | undefined {
  const extension = path.extname(file).slice(1).toLowerCase();
  return Object.entries(EXTENSIONS_BY_TYPE).find(([, extensions]) =>
    extensions.split(" ").includes(extension),
  )?.[0];
}
