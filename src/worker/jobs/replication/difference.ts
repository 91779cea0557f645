// Compares the target's object with a version: ETag, headers, metadata and tags, but not bytes.

import type { Tag, Version } from "../../store/model.ts";
import { bareEtag, getTags, headObject, METADATA_PREFIX, sentHeaders } from "./calls.ts";
import { refusalOf, type Sender } from "./remote.ts";

/** A target that is a Varve may add to Cache-Control. It then gives the stored value in this header, in quotes. */
const STORED_CACHE_CONTROL = "x-varve-stored-cache-control";

function shown(headers: Headers, name: string): string | null {
  const stored = name === "cache-control" ? headers.get(STORED_CACHE_CONTROL)?.slice(1, -1) : undefined;
  return stored ?? headers.get(name);
}

function isSameHeader(sent: string, got: string | null): boolean {
  const folded = (text: string): string => text.replace(/[ \t]+/g, " ").trim();
  // AWS gives text that is not ASCII back in a MIME encoding.
  return folded(sent) === folded(got ?? "") || (/[^ -~]/.test(sent) && got?.startsWith("=?") === true);
}

export function isSameTags(a: readonly Tag[], b: readonly Tag[]): boolean {
  const spelt = (tags: readonly Tag[]): string =>
    tags
      .map((tag) => JSON.stringify(tag))
      .toSorted()
      .join();
  return spelt(a) === spelt(b);
}

async function tagsAt(remote: Sender, key: string): Promise<Tag[]> {
  return getTags(remote, key).catch((error: unknown) => {
    if (refusalOf(error)?.status === 501) return [];
    throw error;
  });
}

/** Null if nothing differs. `etag` is what the target answered when it was sent the version. */
export async function findDifference(
  remote: Sender,
  version: Version,
  etag: string | undefined,
): Promise<{ detail: string } | null> {
  const headers = await headObject(remote, version.key);
  if (!headers) return { detail: "The target does not have it." };
  if (etag !== undefined && bareEtag(headers.get("etag") ?? "") !== etag)
    return { detail: "It has another ETag there." };
  const other = sentHeaders(version).find(([name, value]) => !isSameHeader(value, shown(headers, name)));
  const added = [...headers.keys()].find(
    (name) =>
      name.startsWith(METADATA_PREFIX) &&
      !Object.hasOwn(version.attributes.metadata, name.slice(METADATA_PREFIX.length)),
  );
  if (added) return { detail: `It has ${added} only there.` };
  if (other) return { detail: `It has another ${other[0]} there.` };
  return isSameTags(await tagsAt(remote, version.key), version.tags)
    ? null
    : { detail: "It has other tags there." };
}
