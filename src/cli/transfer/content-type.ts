import path from "node:path";

/** Artifacts that the library lacks, or for which it has an older name than the registered one. */
const OWN_TYPES = new Map([
  [".tgz", "application/gzip"],
  [".whl", "application/zip"],
  [".yaml", "application/yaml"],
  [".yml", "application/yaml"],
]);

export async function guessContentType(file: string): Promise<string | undefined> {
  const extension = path.extname(file).toLowerCase();
  // Its tables take a moment to build, and most commands upload nothing.
  const { default: mime } = await import("mime");
  return OWN_TYPES.get(extension) ?? mime.getType(extension) ?? undefined;
}
