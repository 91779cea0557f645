// Whether a target already holds what its source holds.

import { type Client, headObject } from "../../client/index.ts";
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
function objectsMatch(a: string, b: string): boolean | null {
  if (a === b) return true;
  return PLAIN_MD5.test(a) && PLAIN_MD5.test(b) ? false : null;
}

function contentsMatch(client: Client, a: Entry, b: Entry): Promise<boolean | null> | boolean | null {
  if (a.place.kind === "local" && b.place.kind === "s3") return fileMatches(client, a.place, b.place, b.etag);
  if (b.place.kind === "local" && a.place.kind === "s3") return fileMatches(client, b.place, a.place, a.etag);
  return objectsMatch(a.etag, b.etag);
}

/** By content wherever that can be told, since builds and checkouts set times as they please. */
export async function isCurrent(client: Client, source: Entry, target: Entry): Promise<boolean> {
  if (source.size !== target.size) return false;
  return (await contentsMatch(client, source, target)) ?? source.modified <= target.modified;
}
