// The four listings of a bucket. They share one shape: a prefix, a delimiter, a place to go on from.

import {
  authorizeListing,
  listVisibleObjects,
  listVisibleUploads,
  listVisibleVersions,
  type Visibility,
} from "../../access/index.ts";
import { fromBase64, fromUtf8, toBase64Url, utf8 } from "../../core/bytes.ts";
import type { ListPage, ListRequest } from "../../store/listing.ts";
import type { Version } from "../../store/model.ts";
import { invalidArgument } from "../errors.ts";
import { storageClassOf } from "../headers/attributes.ts";
import { lastModified, quoteEtag } from "../headers/conditions.ts";
import { MAX_PAGE_ENTRIES } from "../limits.ts";
import { addressedBucket, type Call, noLookup, type Operation, operation } from "../operation.ts";
import { ownerFields } from "../ownership.ts";
import { choice, encodeKey, type Fields, wholeNumber } from "../request.ts";
import { rootElement, type XmlFields, xmlResponse } from "../xml/write.ts";
import { uploadFields } from "./multipart.ts";

/** A listing's parameters, and the way it writes keys. */
class Listing implements ListRequest {
  readonly prefix: string;
  readonly delimiter: string;
  readonly after: string;
  readonly limit: number;
  readonly #encoding: "url" | undefined;

  constructor(query: Fields, after: string | undefined, limitName = "max-keys") {
    this.prefix = query.get("prefix") ?? "";
    this.delimiter = query.get("delimiter") ?? "";
    this.after = after ?? "";
    this.limit = Math.min(wholeNumber(query, limitName) ?? MAX_PAGE_ENTRIES, MAX_PAGE_ENTRIES);
    this.#encoding = choice(query, "encoding-type", ["url"]);
  }

  encode(key: string | undefined): string | undefined {
    return this.#encoding && key ? encodeKey(key) : key;
  }

  /** What every listing says about itself. */
  fields(page: ListPage<unknown>): XmlFields {
    return {
      Prefix: this.encode(this.prefix),
      Delimiter: this.encode(this.delimiter || undefined),
      EncodingType: this.#encoding,
      IsTruncated: page.truncated,
    };
  }

  commonPrefixes({ entries }: ListPage<unknown>): XmlFields {
    return {
      CommonPrefixes: entries.flatMap((entry) =>
        "prefix" in entry ? { Prefix: this.encode(entry.prefix) } : [],
      ),
    };
  }
}

function itemsOf<Item>({ entries }: ListPage<Item>): Item[] {
  return entries.flatMap((entry) => ("item" in entry ? [entry.item] : []));
}

/** Where the next page starts; empty after the last page. */
function nextPlace<Item extends { key: string }>(page: ListPage<Item>): { key?: string; item?: Item } {
  const last = page.truncated ? page.entries.at(-1) : undefined;
  if (!last) return {};
  return "item" in last ? { key: last.item.key, item: last.item } : { key: last.prefix };
}

function objectFields(listing: Listing, version: Version, withOwner: boolean): XmlFields {
  const { checksum } = version.attributes;
  return {
    Key: listing.encode(version.key),
    LastModified: lastModified(version),
    ...(version.contentId !== null && {
      ETag: quoteEtag(version.etag),
      ChecksumAlgorithm: checksum?.algorithm,
      ChecksumType: checksum?.type,
      Size: version.size,
      StorageClass: storageClassOf(version.attributes),
    }),
    Owner: withOwner ? ownerFields(version.ownership.owner) : undefined,
  };
}

/** What the caller may see decides what is read, so a listing takes a second round trip. */
function listingOperation(
  action: "s3:ListBucket" | "s3:ListBucketVersions" | "s3:ListBucketMultipartUploads",
  run: (call: Call, visibility: Visibility) => Promise<Response>,
): Operation {
  return operation(action, noLookup, (call, bucket) => {
    const { exchange, caller, query } = call;
    const visibility = authorizeListing(exchange, caller, {
      action,
      bucket: addressedBucket(call, bucket),
      key: query.get("prefix") ?? "",
      delimiter: query.get("delimiter"),
      maxKeys: wholeNumber(query, "max-keys"),
    });
    return run(call, visibility);
  });
}

export const listObjects = listingOperation(
  "s3:ListBucket",
  async ({ runtime, bucketName, query }, visibility) => {
    const listing = new Listing(query, query.get("marker"));
    const page = await listVisibleObjects(runtime.db, visibility, listing);
    return xmlResponse(
      rootElement("ListBucketResult", {
        Name: bucketName,
        ...listing.fields(page),
        // boto3 does not decode this one field and other clients do, so it stays plain if decoding is harmless.
        ...(!/[%+]|[^\P{Cc}\t\n\r]/u.test(listing.prefix) && { Prefix: listing.prefix }),
        Marker: listing.encode(listing.after),
        NextMarker: listing.encode(nextPlace(page).key),
        MaxKeys: listing.limit,
        Contents: itemsOf(page).map((version) => objectFields(listing, version, true)),
        ...listing.commonPrefixes(page),
      }),
    );
  },
);

function keyInToken(token: string): string {
  const key = fromUtf8(fromBase64(token));
  if (toBase64Url(utf8(key)) === token) return key;
  throw invalidArgument(
    "continuation-token",
    token,
    "The continuation token is not one that a listing gave.",
  );
}

export const listObjectsV2 = listingOperation(
  "s3:ListBucket",
  async ({ runtime, bucketName, query }, visibility) => {
    choice(query, "list-type", ["2"]);
    const token = query.get("continuation-token");
    const listing = new Listing(query, token ? keyInToken(token) : query.get("start-after"));
    const withOwner = choice(query, "fetch-owner", ["true", "false"]) === "true";
    const page = await listVisibleObjects(runtime.db, visibility, listing);
    const next = nextPlace(page).key;
    return xmlResponse(
      rootElement("ListBucketResult", {
        Name: bucketName,
        ...listing.fields(page),
        StartAfter: listing.encode(query.get("start-after")),
        ContinuationToken: token,
        NextContinuationToken: next && toBase64Url(utf8(next)),
        KeyCount: page.entries.length,
        MaxKeys: listing.limit,
        Contents: itemsOf(page).map((version) => objectFields(listing, version, withOwner)),
        ...listing.commonPrefixes(page),
      }),
    );
  },
);

export const listObjectVersions = listingOperation(
  "s3:ListBucketVersions",
  async ({ runtime, bucketName, query }, visibility) => {
    const listing = new Listing(query, query.get("key-marker"));
    const afterVersion = query.get("version-id-marker") ?? "";
    if (afterVersion && !listing.after) {
      throw invalidArgument("version-id-marker", afterVersion, "A version-id-marker needs a key-marker.");
    }
    const page = await listVisibleVersions(runtime.db, visibility, listing, afterVersion);
    const next = nextPlace(page);
    const heading = {
      Name: bucketName,
      ...listing.fields(page),
      KeyMarker: listing.encode(listing.after),
      VersionIdMarker: afterVersion,
      NextKeyMarker: listing.encode(next.key),
      NextVersionIdMarker: next.item?.versionId,
      MaxKeys: listing.limit,
    };
    const versions = itemsOf(page).map((version) => ({
      [version.contentId === null ? "DeleteMarker" : "Version"]: {
        ...objectFields(listing, version, true),
        VersionId: version.versionId,
        IsLatest: version.isLatest,
      },
    }));
    return xmlResponse(rootElement("ListVersionsResult", heading, ...versions, listing.commonPrefixes(page)));
  },
);

export const listMultipartUploads = listingOperation(
  "s3:ListBucketMultipartUploads",
  async ({ runtime, bucketName, query }, visibility) => {
    const listing = new Listing(query, query.get("key-marker"), "max-uploads");
    const afterUpload = query.get("upload-id-marker") ?? "";
    const page = await listVisibleUploads(runtime.db, visibility, listing, afterUpload);
    const next = nextPlace(page);
    return xmlResponse(
      rootElement("ListMultipartUploadsResult", {
        Bucket: bucketName,
        ...listing.fields(page),
        KeyMarker: listing.encode(listing.after),
        UploadIdMarker: afterUpload,
        NextKeyMarker: listing.encode(next.key),
        NextUploadIdMarker: next.item?.id,
        MaxUploads: listing.limit,
        Upload: itemsOf(page).map((upload) => ({
          Key: listing.encode(upload.key),
          Initiated: new Date(upload.createdAt),
          ...uploadFields(upload),
        })),
        ...listing.commonPrefixes(page),
      }),
    );
  },
);
