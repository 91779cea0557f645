import type { XmlElement } from "@rgrove/parse-xml";
import { childrenOf, numberOf, textOf } from "../contract/xml.ts";
import { bareEtag } from "./attributes.ts";
import type { Client } from "./client.ts";
import { allPages } from "./pages.ts";
import { bucketPath, type Query } from "./paths.ts";
import { type Cancellable, sendForXml, unexpectedAnswer } from "./request.ts";

export interface ListOptions extends Cancellable {
  prefix?: string | undefined;
  /** With "/", keys in deeper folders are rolled up into `prefixes`. */
  delimiter?: string | undefined;
  /** Entries a page, up to 1,000. */
  limit?: number | undefined;
}

export interface ListedObject {
  key: string;
  size: number;
  /** Without quotes. */
  etag: string;
  lastModified: Date;
}

export interface ObjectPage {
  objects: ListedObject[];
  prefixes: string[];
  /** The `cursor` of the next page, or undefined after the last. */
  next: string | undefined;
}

export interface ListedVersion extends ListedObject {
  versionId: string;
  isLatest: boolean;
  isDeleteMarker: boolean;
}

export interface VersionCursor {
  key: string;
  versionId: string | undefined;
}

export interface VersionPage {
  /** By key, then newest first. */
  versions: ListedVersion[];
  prefixes: string[];
  next: VersionCursor | undefined;
}

interface Listing {
  root: XmlElement;
  truncated: boolean;
  prefixes: string[];
  keyOf(parent: XmlElement, name: string): string;
  objectOf(entry: XmlElement): ListedObject;
}

/** Keys are asked for URL-encoded, since XML cannot hold every character that a key can. */
async function list(client: Client, bucket: string, options: ListOptions, query: Query): Promise<Listing> {
  const { prefix, delimiter, limit, signal } = options;
  const { root } = await sendForXml(client, {
    method: "GET",
    path: bucketPath(client, bucket),
    query: { ...query, prefix, delimiter, "max-keys": limit, "encoding-type": "url" },
    signal,
  });
  // Any other document would read as an empty folder, which a sync would then mirror.
  if (textOf(root, "IsTruncated") === undefined) throw unexpectedAnswer(client, "a listing");
  const encoded = textOf(root, "EncodingType") === "url";
  const keyOf = (parent: XmlElement, name: string): string => {
    const text = textOf(parent, name) ?? "";
    return encoded ? decodeURIComponent(text.replaceAll("+", " ")) : text;
  };
  return {
    root,
    truncated: textOf(root, "IsTruncated") === "true",
    prefixes: childrenOf(root, "CommonPrefixes").map((entry) => keyOf(entry, "Prefix")),
    keyOf,
    objectOf: (entry) => ({
      key: keyOf(entry, "Key"),
      size: numberOf(entry, "Size") ?? 0,
      etag: bareEtag(textOf(entry, "ETag")),
      lastModified: new Date(textOf(entry, "LastModified") ?? 0),
    }),
  };
}

export async function listObjectsPage(
  client: Client,
  bucket: string,
  options: ListOptions & { cursor?: string | undefined } = {},
): Promise<ObjectPage> {
  const query = { "list-type": 2, "continuation-token": options.cursor };
  const { root, truncated, prefixes, objectOf } = await list(client, bucket, options, query);
  const next = truncated ? textOf(root, "NextContinuationToken") : undefined;
  if (truncated && !next) throw unexpectedAnswer(client, "the place where its listing goes on");
  return { objects: childrenOf(root, "Contents").map(objectOf), prefixes, next };
}

export async function listVersionsPage(
  client: Client,
  bucket: string,
  options: ListOptions & { cursor?: VersionCursor | undefined } = {},
): Promise<VersionPage> {
  const query = {
    versions: "",
    "key-marker": options.cursor?.key,
    "version-id-marker": options.cursor?.versionId,
  };
  const { root, truncated, prefixes, keyOf, objectOf } = await list(client, bucket, options, query);
  const versions = childrenOf(root, "Version", "DeleteMarker").map((entry) => ({
    ...objectOf(entry),
    versionId: textOf(entry, "VersionId") ?? "null",
    isLatest: textOf(entry, "IsLatest") === "true",
    isDeleteMarker: entry.name === "DeleteMarker",
  }));
  const next = {
    key: keyOf(root, "NextKeyMarker"),
    versionId: textOf(root, "NextVersionIdMarker") || undefined,
  };
  return { versions, prefixes, next: truncated ? next : undefined };
}

/** Every object under a prefix, in the order of the keys' UTF-8 bytes, fetched a page at a time. */
export async function* listObjects(
  client: Client,
  bucket: string,
  options: ListOptions = {},
): AsyncGenerator<ListedObject> {
  const pages = allPages<ObjectPage>((cursor) => listObjectsPage(client, bucket, { ...options, cursor }));
  for await (const page of pages) yield* page.objects;
}

/** Every version and delete marker under a prefix. */
export async function* listVersions(
  client: Client,
  bucket: string,
  options: ListOptions = {},
): AsyncGenerator<ListedVersion> {
  const pages = allPages<VersionPage>((cursor) => listVersionsPage(client, bucket, { ...options, cursor }));
  for await (const page of pages) yield* page.versions;
}
