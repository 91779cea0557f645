// ETags, dates and conditional requests. As in RFC 9110, a date condition is ignored if its ETag condition is sent.

import type { Version } from "../../store/model.ts";
import type { WriteConditions } from "../../store/put.ts";
import { noSuchKey, preconditionFailed } from "../../store/versions.ts";
import { type Fields, listItems } from "../fields.ts";

/** Also drops `W/`, which the edge adds to the ETag of whatever it compresses. */
export function unquoteEtag(etag: string): string {
  return etag.trim().replace(/^(W\/)?"|"$/g, "");
}

export function quoteEtag(etag: string): string {
  return `"${etag}"`;
}

export function httpDate(time: number): string {
  return new Date(time).toUTCString();
}

/** HTTP dates have whole seconds, and listings must agree with them. */
export function lastModified({ modifiedAt }: Pick<Version, "modifiedAt">): Date {
  return new Date(modifiedAt - (modifiedAt % 1000));
}

export function etagList(header: string | undefined): string[] | undefined {
  const etags = listItems(header).map(unquoteEtag);
  return etags.length > 0 ? etags : undefined;
}

export function matchesEtag(etags: readonly string[], { etag }: Version): boolean {
  return etags.includes("*") || etags.includes(etag);
}

/**
 * Throws `PreconditionFailed` if If-Match or If-Unmodified-Since fails. If If-None-Match or If-Modified-Since finds
 * the object unchanged, returns that header's name: a GET then answers 304, and a copy 412. Otherwise returns null.
 *
 * An invalid date is NaN, which makes both comparisons false. HTTP says to ignore it.
 */
export function checkReadConditions(headers: Fields, version: Version, prefix = ""): string | null {
  const header = (name: string): string | undefined => headers.get(prefix + name.toLowerCase());
  const modified = lastModified(version).getTime();

  const ifMatch = etagList(header("If-Match"));
  if (ifMatch && !matchesEtag(ifMatch, version)) throw preconditionFailed(`${prefix}If-Match`);
  if (!ifMatch && modified > Date.parse(header("If-Unmodified-Since") ?? "")) {
    throw preconditionFailed(`${prefix}If-Unmodified-Since`);
  }

  const ifNoneMatch = etagList(header("If-None-Match"));
  if (ifNoneMatch) return matchesEtag(ifNoneMatch, version) ? `${prefix}If-None-Match` : null;
  return modified <= Date.parse(header("If-Modified-Since") ?? "") ? `${prefix}If-Modified-Since` : null;
}

/**
 * Reads If-Match and If-None-Match, and refuses at once if `current` fails them, before any byte is stored. The
 * result goes to the commit, which checks them again.
 */
export function writeConditions(headers: Fields, key: string, current: Version | null): WriteConditions {
  const ifMatch = etagList(headers.get("if-match"));
  const ifNoneMatch = etagList(headers.get("if-none-match"));
  if (current?.contentId) {
    if (ifMatch && !matchesEtag(ifMatch, current)) throw preconditionFailed("If-Match");
    if (ifNoneMatch && matchesEtag(ifNoneMatch, current)) throw preconditionFailed("If-None-Match");
  } else if (ifMatch) {
    throw noSuchKey(key);
  }
  return { ifMatch, ifNoneMatch };
}
