// ListObjects in both versions, ListObjectVersions and ListMultipartUploads.

import {
  type Caller,
  listVisibleObjects,
  listVisibleUploads,
  listVisibleVersions,
  withEnforcedOwner,
} from "../../access/index.ts";
import { fromBase64, fromUtf8, toBase64Url, utf8 } from "../../core/bytes.ts";
import { objectPageQuery, uploadPageQuery, versionPageQuery } from "../../store/listing.ts";
import type { Bucket, Version } from "../../store/model.ts";
import { invalidArgument } from "../errors.ts";
import { choice } from "../fields.ts";
import { storageClassOf } from "../headers/attributes.ts";
import { lastModified, quoteEtag } from "../headers/conditions.ts";
import { type Listing, listingFrom, listingOperation, type Page } from "../listing.ts";
import { ownerFields } from "../ownership.ts";
import { rootElement, type XmlFields } from "../xml/write.ts";
import { uploadFields } from "./multipart.ts";

const OBJECTS = {
  action: "s3:ListBucket",
  unfiltered: objectPageQuery,
  filtered: listVisibleObjects,
} as const;

/** Users' names are often e-mail addresses, which a public folder must not publish. */
function seesOwners({ kind }: Caller): boolean {
  return kind !== "anonymous";
}

function objectFields(bucket: Bucket, page: Page<Version>, version: Version, withOwner: boolean): XmlFields {
  const { checksum } = version.attributes;
  return {
    Key: page.encode(version.key),
    LastModified: lastModified(version),
    ...(version.contentId !== null && {
      ETag: quoteEtag(version.etag),
      ChecksumAlgorithm: checksum?.algorithm,
      ChecksumType: checksum?.type,
      Size: version.size,
      StorageClass: storageClassOf(version.attributes),
    }),
    Owner: withOwner ? ownerFields(withEnforcedOwner(bucket, version.ownership).owner) : undefined,
  };
}

/**
 * With encoding-type=url, boto3 does not decode the Prefix of ListObjects, and other clients do. So it is sent
 * unencoded if decoding would not change it and XML can hold it.
 */
function plainPrefix({ prefix }: Listing): XmlFields {
  return /[%+]|[^\P{Cc}\t\n\r]/u.test(prefix) ? {} : { Prefix: prefix };
}

export const listObjects = listingOperation({
  ...OBJECTS,
  parse: (query) => listingFrom(query, "max-keys", query.get("marker")),
  write: ({ bucket, caller }, page) =>
    rootElement("ListBucketResult", {
      Name: bucket.name,
      ...page.heading,
      ...plainPrefix(page.listing),
      Marker: page.encode(page.listing.after),
      NextMarker: page.encode(page.next.key),
      MaxKeys: page.listing.limit,
      Contents: page.items.map((version) => objectFields(bucket, page, version, seesOwners(caller))),
      ...page.commonPrefixes,
    }),
});

function keyInToken(token: string): string {
  const key = fromUtf8(fromBase64(token));
  if (toBase64Url(utf8(key)) === token) return key;
  throw invalidArgument(
    "continuation-token",
    token,
    "The continuation token is not one that a listing gave.",
  );
}

export const listObjectsV2 = listingOperation({
  ...OBJECTS,
  parse(query): Listing {
    choice(query, "list-type", ["2"]);
    const token = query.get("continuation-token");
    return listingFrom(query, "max-keys", token ? keyInToken(token) : query.get("start-after"));
  },
  write({ bucket, query, caller }, page): string {
    const withOwner = choice(query, "fetch-owner", ["true", "false"]) === "true" && seesOwners(caller);
    return rootElement("ListBucketResult", {
      Name: bucket.name,
      ...page.heading,
      StartAfter: page.encode(query.get("start-after")),
      ContinuationToken: query.get("continuation-token"),
      NextContinuationToken: page.next.key && toBase64Url(utf8(page.next.key)),
      KeyCount: page.count,
      MaxKeys: page.listing.limit,
      Contents: page.items.map((version) => objectFields(bucket, page, version, withOwner)),
      ...page.commonPrefixes,
    });
  },
});

export const listObjectVersions = listingOperation({
  action: "s3:ListBucketVersions",
  unfiltered: versionPageQuery,
  filtered: listVisibleVersions,
  parse(query): Listing {
    const listing = listingFrom(query, "max-keys", query.get("key-marker"), query.get("version-id-marker"));
    if (listing.after || !listing.afterId) return listing;
    throw invalidArgument("version-id-marker", listing.afterId, "A version-id-marker needs a key-marker.");
  },
  write({ bucket, caller }, page): string {
    const heading = {
      Name: bucket.name,
      ...page.heading,
      KeyMarker: page.encode(page.listing.after),
      VersionIdMarker: page.listing.afterId,
      NextKeyMarker: page.encode(page.next.key),
      NextVersionIdMarker: page.next.item?.versionId,
      MaxKeys: page.listing.limit,
    };
    const versions = page.items.map((version) => ({
      [version.contentId === null ? "DeleteMarker" : "Version"]: {
        ...objectFields(bucket, page, version, seesOwners(caller)),
        VersionId: version.versionId,
        IsLatest: version.isLatest,
      },
    }));
    return rootElement("ListVersionsResult", heading, ...versions, page.commonPrefixes);
  },
});

export const listMultipartUploads = listingOperation({
  action: "s3:ListBucketMultipartUploads",
  unfiltered: uploadPageQuery,
  filtered: listVisibleUploads,
  parse: (query) => listingFrom(query, "max-uploads", query.get("key-marker"), query.get("upload-id-marker")),
  write: ({ bucket, caller }, page) =>
    rootElement("ListMultipartUploadsResult", {
      Bucket: bucket.name,
      ...page.heading,
      KeyMarker: page.encode(page.listing.after),
      UploadIdMarker: page.listing.afterId,
      NextKeyMarker: page.encode(page.next.key),
      NextUploadIdMarker: page.next.item?.id,
      MaxUploads: page.listing.limit,
      Upload: page.items.map((upload) => ({
        Key: page.encode(upload.key),
        Initiated: new Date(upload.createdAt),
        ...uploadFields(upload),
        ...(!seesOwners(caller) && { Initiator: null, Owner: null }),
      })),
      ...page.commonPrefixes,
    }),
});
