// Whether a target already holds what its source holds.

import { type Client, getObjectInfo, headObject } from "../../client/index.ts";
import { readFileChunks } from "./copy.ts";
import { checkFor, digestCheck } from "./integrity.ts";
import type { Entry } from "./listing.ts";
import type { Local, Remote } from "./location.ts";

const PLAIN_MD5 = /^[0-9a-f]{32}$/;

/** Null when the server gives no digest to compare with. */
async function fileMatches(
  client: Client,
  file: Local,
  object: Remote,
  etag: string,
): Promise<boolean | null> {
  const check = PLAIN_MD5.test(etag)
    ? digestCheck("MD5", etag)
    : await checkFor(client, object, await headObject(client, object));
  if (!check) return null;
  for await (const chunk of readFileChunks(file.path)) {
    client.signal?.throwIfAborted();
    check.update(chunk);
  }
  return check.actual() === check.expected;
}

/** The ETags of equal objects differ when they were cut into different parts. */
export function etagsMatch(a: string, b: string): boolean | null {
  if (a === b) return true;
  return PLAIN_MD5.test(a) && PLAIN_MD5.test(b) ? false : null;
}

/** Null on another server than Varve, and for a multipart object that the packer has not read yet. */
async function digestsMatch(client: Client, a: Remote, b: Remote): Promise<boolean | null> {
  const [first, second] = await Promise.all(
    [a, b].map((ref) => getObjectInfo(client, ref).catch(() => null)),
  );
  return first?.sha256 && second?.sha256 ? first.sha256 === second.sha256 : null;
}

async function contentsMatch(client: Client, a: Entry, b: Entry): Promise<boolean | null> {
  if (a.place.kind === "local" && b.place.kind === "s3") return fileMatches(client, a.place, b.place, b.etag);
  if (b.place.kind === "local" && a.place.kind === "s3") return fileMatches(client, b.place, a.place, a.etag);
  if (a.place.kind === "local" || b.place.kind === "local") return null;
  return etagsMatch(a.etag, b.etag) ?? digestsMatch(client, a.place, b.place);
}

/**
 * Compares contents wherever a digest is available, and times only otherwise: builds and checkouts make times
 * unreliable.
 */
export async function isCurrent(client: Client, source: Entry, target: Entry): Promise<boolean> {
  if (source.size !== target.size) return false;
  return (await contentsMatch(client, source, target)) ?? source.modified <= target.modified;
}
