// Multipart uploads. CreateMultipartUpload records the future object's metadata, and UploadPart stores each part as
// blobs of its own, like a PUT. ListParts and AbortMultipartUpload are here too, and completing an upload is in
// complete-multipart.ts.

import { echoInXml } from "../../../contract/xml-characters.ts";
import { VarveError } from "../../../shared/errors.ts";
import type { AccessRequest } from "../../access/index.ts";
import { combine, type Query } from "../../core/database.ts";
import { uploadExpiry } from "../../store/lifecycle.ts";
import type { Bucket, Part, Upload } from "../../store/model.ts";
import {
  abortUpload,
  createUpload,
  noSuchUpload,
  partsQuery,
  putPart,
  uploadQuery,
} from "../../store/uploads.ts";
import { type ChecksumValue, checksumFields, checksumHeaders } from "../digests/algorithms.ts";
import { expectedDigestsOf, namedAlgorithm } from "../digests/expected.ts";
import { choice, type Fields, wholeNumber } from "../fields.ts";
import { encryptionHeaders, storageClassOf } from "../headers/attributes.ts";
import { httpDate, quoteEtag } from "../headers/conditions.ts";
import { partNumberOf } from "../headers/range.ts";
import { type IncomingBytes, stageIncoming } from "../incoming.ts";
import { pageLimit } from "../listing.ts";
import { checkQuota, destinationQuery, draftOf, writeAccessContext } from "../new-object.ts";
import { type BucketCall, keyOperation } from "../operation.ts";
import { ownerFields } from "../ownership.ts";
import { admitReplica, asReplica } from "../replica.ts";
import type { S3Request } from "../request.ts";
import { rootElement, type XmlFields, xmlResponse } from "../xml/write.ts";

export function uploadIdOf({ query }: S3Request): string {
  return query.get("uploadId") ?? "";
}

export function uploadLookup(request: S3Request): Query<Upload | null> {
  return uploadQuery(request.bucketName, request.key, uploadIdOf(request));
}

/**
 * Later requests do not repeat the ACL, encryption, tags and lock that the upload was created with. They are added
 * here, so that a policy's conditions on them still hold.
 */
export function uploadAccessContext(
  { headers }: S3Request,
  { upload }: { upload: Upload | null },
): Pick<AccessRequest, "object" | "tags" | "lock" | "headers"> {
  if (!upload) return { object: null };
  const { ownership, attributes, tags, lock } = upload;
  const began = { ...attributes.headers, ...(ownership.acl !== "private" && { "x-amz-acl": ownership.acl }) };
  return { object: upload, tags, lock, headers: new Map([...headers, ...Object.entries(began)]) };
}

export function existingUpload(request: S3Request, upload: Upload | null): Upload {
  if (!upload) throw noSuchUpload(uploadIdOf(request));
  return upload;
}

export function uploadFields({ id, ownership, attributes, checksum }: Upload): XmlFields {
  return {
    UploadId: id,
    Initiator: ownerFields(ownership.owner),
    Owner: ownerFields(ownership.owner),
    StorageClass: storageClassOf(attributes),
    ChecksumAlgorithm: checksum?.algorithm,
    ChecksumType: checksum?.type,
  };
}

function abortHeaders(bucket: Bucket, upload: Upload): Record<string, string> {
  const expiry = uploadExpiry(bucket, upload);
  if (!expiry) return {};
  return {
    "x-amz-abort-date": httpDate(expiry.at),
    "x-amz-abort-rule-id": encodeURIComponent(expiry.ruleId),
  };
}

/** Only CRCs can be joined into a full-object checksum, and AWS allows CRC64NVME no other kind. */
function uploadChecksumFrom(headers: Fields): Upload["checksum"] {
  const algorithm = namedAlgorithm(headers);
  const asked = choice(headers, "x-amz-checksum-type", ["COMPOSITE", "FULL_OBJECT"]);
  if (!algorithm) {
    if (asked) throw new VarveError("InvalidRequest", "x-amz-checksum-type needs x-amz-checksum-algorithm.");
    return undefined;
  }
  const type = asked ?? (algorithm === "CRC64NVME" ? "FULL_OBJECT" : "COMPOSITE");
  if (type === "FULL_OBJECT" ? !algorithm.startsWith("CRC") : algorithm === "CRC64NVME") {
    throw new VarveError("InvalidRequest", `The ${type} checksum type cannot be used with ${algorithm}.`);
  }
  return { algorithm, type };
}

export const createMultipartUpload = keyOperation({
  action: "s3:PutObject",
  lookup: destinationQuery,
  accessContext: writeAccessContext,
  async run(call, { current }): Promise<Response> {
    const { runtime, bucket, key } = call;
    const draft = admitReplica(call, current) ? asReplica(draftOf(call)) : draftOf(call);
    const checksum = uploadChecksumFrom(call.headers);
    const upload = await createUpload(runtime, bucket, { ...draft, checksum });
    const result = { Bucket: bucket.name, Key: echoInXml(key), UploadId: upload.id };
    return xmlResponse(rootElement("InitiateMultipartUploadResult", result), {
      ...(checksum && {
        "x-amz-checksum-algorithm": checksum.algorithm,
        "x-amz-checksum-type": checksum.type,
      }),
      ...encryptionHeaders(upload.attributes),
      ...abortHeaders(bucket, upload),
    });
  },
});

/**
 * Stores a part, with a checksum in the upload's algorithm if it has one. The returned checksum is for the response:
 * it is that one, or else the one that the client sent.
 */
export async function storePart(
  { runtime, bucket, query }: BucketCall,
  upload: Upload,
  incoming: IncomingBytes,
): Promise<{ part: Part; checksum: ChecksumValue | undefined }> {
  const number = partNumberOf(query);
  const { key, ownership, tags, attributes } = upload;
  const descriptor = { kind: "part", bucket: bucket.name, key, number, ownership, tags, attributes } as const;
  const kept = upload.checksum?.algorithm;
  const { staged, body } = await stageIncoming(
    runtime,
    { contentId: upload.id, descriptor },
    incoming,
    kept ? [kept] : [],
  );
  const facts = { number, etag: body.hex("MD5"), checksum: kept ? body.base64(kept) : null };
  const shown = kept ?? incoming.expected.checksum?.algorithm;
  return {
    part: await putPart(runtime, bucket, upload, facts, staged),
    checksum: shown && { algorithm: shown, value: body.base64(shown) },
  };
}

export const uploadPart = keyOperation({
  action: "s3:PutObject",
  lookup: (request: S3Request) =>
    combine({ upload: uploadLookup(request), destination: destinationQuery(request) }),
  accessContext: uploadAccessContext,
  async run(call, found): Promise<Response> {
    const { bucket, payload } = call;
    const upload = existingUpload(call, found.upload);
    checkQuota(bucket, found.destination, payload.length);
    const { part, checksum } = await storePart(call, upload, {
      payload,
      expected: await expectedDigestsOf(call),
    });
    return new Response(null, {
      headers: {
        etag: quoteEtag(part.etag),
        ...checksumHeaders(checksum),
        ...encryptionHeaders(upload.attributes),
      },
    });
  },
});

function partPage({ query }: S3Request): { after: number; limit: number } {
  return {
    after: wholeNumber(query, "part-number-marker") ?? 0,
    limit: pageLimit(query, "max-parts"),
  };
}

export const listParts = keyOperation({
  action: "s3:ListMultipartUploadParts",
  lookup(request: S3Request): Query<{ upload: Upload | null; parts: Part[] }> {
    const { after, limit } = partPage(request);
    return combine({
      upload: uploadLookup(request),
      parts: partsQuery(uploadIdOf(request), after, limit + 1),
    });
  },
  accessContext: uploadAccessContext,
  run(call, found): Response {
    const upload = existingUpload(call, found.upload);
    const algorithm = upload.checksum?.algorithm;
    const { after, limit } = partPage(call);
    const page = found.parts.slice(0, limit);
    const result = {
      Bucket: call.bucket.name,
      Key: echoInXml(upload.key),
      ...uploadFields(upload),
      PartNumberMarker: after,
      NextPartNumberMarker: page.at(-1)?.number ?? after,
      MaxParts: limit,
      IsTruncated: limit > 0 && found.parts.length > limit,
      Part: page.map(({ number, modifiedAt, etag, size, checksum }) => ({
        PartNumber: number,
        LastModified: new Date(modifiedAt),
        ETag: quoteEtag(etag),
        Size: size,
        ...(algorithm && checksum && checksumFields({ algorithm, value: checksum })),
      })),
    };
    return xmlResponse(rootElement("ListPartsResult", result), abortHeaders(call.bucket, upload));
  },
});

export const abortMultipartUpload = keyOperation({
  action: "s3:AbortMultipartUpload",
  lookup: (request: S3Request) => combine({ upload: uploadLookup(request) }),
  accessContext: uploadAccessContext,
  async run(call, found): Promise<Response> {
    await abortUpload(call.runtime, existingUpload(call, found.upload));
    return new Response(null, { status: 204 });
  },
});
