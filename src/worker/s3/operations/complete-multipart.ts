// CompleteMultipartUpload. It checks the client's list against the uploaded parts, and commits a version whose
// content is those parts' blobs. No byte moves, so it is quick at any size.

import { echoInXml } from "../../../contract/xml-characters.ts";
import { hasCode, VarveError } from "../../../shared/errors.ts";
import { combine } from "../../core/database.ts";
import type { Attributes, Checksum, Part, Upload, Version } from "../../store/model.ts";
import { completeUpload, noSuchUpload, partsQuery } from "../../store/uploads.ts";
import { versionQuery } from "../../store/versions.ts";
import { readText } from "../body.ts";
import { checksumFields } from "../digests/algorithms.ts";
import { expectedChecksum, expectedMd5 } from "../digests/expected.ts";
import { multipartChecksum, multipartEtag } from "../digests/multipart.ts";
import { badDigest } from "../digests/verify.ts";
import { choice, type Fields, wholeNumber } from "../fields.ts";
import { quoteEtag, unquoteEtag, writeConditions } from "../headers/conditions.ts";
import { MAX_LIST_BODY_BYTES, MAX_PARTS, MIN_PART_BYTES } from "../limits.ts";
import { type WrittenObject, writtenHeaders } from "../new-object.ts";
import { type BucketCall, keyOperation } from "../operation.ts";
import { admitReplica, unchangedConditions } from "../replica.ts";
import { encodeKey, type S3Request } from "../request.ts";
import { malformedXml, parseDocument, type XmlNode } from "../xml/read.ts";
import { rootElement, xmlResponse } from "../xml/write.ts";
import { uploadAccessContext, uploadIdOf, uploadLookup } from "./multipart.ts";

interface ListedPart {
  number: number;
  etag: string;
  node: XmlNode;
}

async function readListedParts(call: BucketCall): Promise<ListedPart[]> {
  // The checksum headers of this request are about the object, not about this body.
  const text = await readText(call, MAX_LIST_BODY_BYTES, { md5: expectedMd5(call.headers) });
  const nodes = parseDocument(text, "CompleteMultipartUpload", "MultipartUpload").all("Part");
  if (nodes.length === 0 || nodes.length > MAX_PARTS) throw malformedXml(`list 1 to ${MAX_PARTS} parts.`);
  const listed = nodes.map((node) => ({
    number: node.required("PartNumber").integer(),
    etag: unquoteEtag(node.required("ETag").text),
    node,
  }));
  if (listed.some(({ number }, index) => number <= (listed[index - 1]?.number ?? -1))) {
    throw new VarveError("InvalidPartOrder", "The parts must be listed in ascending order, each once.");
  }
  return listed;
}

function chooseParts(upload: Upload, uploaded: readonly Part[], listed: readonly ListedPart[]): Part[] {
  const byNumber = new Map(uploaded.map((part) => [part.number, part]));
  const parts = listed.map(({ number, etag, node }) => {
    const part = byNumber.get(number);
    const checksum = upload.checksum && node.optional(`Checksum${upload.checksum.algorithm}`)?.word();
    if (part?.etag === etag && (!checksum || checksum === part.checksum)) return part;
    throw new VarveError("InvalidPart", `Part ${number} was not uploaded, or has another ETag or checksum.`, {
      details: { UploadId: upload.id, PartNumber: String(number), ETag: etag },
    });
  });
  const small = parts.slice(0, -1).find(({ size }) => size < MIN_PART_BYTES);
  if (!small) return parts;
  throw new VarveError("EntityTooSmall", `Every part but the last has at least ${MIN_PART_BYTES} bytes.`, {
    details: { PartNumber: String(small.number), ProposedSize: String(small.size) },
  });
}

function checkSizeAndChecksum(headers: Fields, size: number, checksum: Checksum | undefined): void {
  const claimedSize = wholeNumber(headers, "x-amz-mp-object-size") ?? size;
  if (claimedSize !== size) {
    throw new VarveError(
      "InvalidRequest",
      `x-amz-mp-object-size is ${claimedSize}, but the parts hold ${size}.`,
    );
  }
  const type = choice(headers, "x-amz-checksum-type", ["COMPOSITE", "FULL_OBJECT"]);
  const { algorithm, value } = expectedChecksum(headers) ?? {};
  if (type && checksum && type !== checksum.type) throw badDigest("checksum type", type, checksum.type);
  if (value === undefined) return;
  if (!checksum || checksum.algorithm !== algorithm) {
    throw new VarveError(
      "InvalidRequest",
      `The upload was not started with x-amz-checksum-algorithm: ${algorithm}.`,
    );
  }
  // Clients differ on whether they send the `-N` of a composite checksum.
  if (value !== checksum.value && value !== checksum.value.split("-")[0]) {
    throw badDigest(algorithm, value, checksum.value);
  }
}

async function joinParts(
  call: BucketCall,
  upload: Upload,
  parts: readonly Part[],
  current: Version | null,
): Promise<WrittenObject> {
  const { key, ownership, tags, lock } = upload;
  const size = parts.reduce((total, part) => total + part.size, 0);
  const checksum = upload.checksum && (await multipartChecksum(upload.checksum, parts));
  checkSizeAndChecksum(call.headers, size, checksum);
  const attributes: Attributes = {
    ...upload.attributes,
    checksum,
    parts: parts.map(({ number, size, checksum }) => (checksum ? [number, size, checksum] : [number, size])),
    uploadId: upload.id,
  };
  const conditions = {
    ...writeConditions(call.headers, key, current),
    ...(admitReplica(call, current) && unchangedConditions(call, current)),
  };
  const version = { key, etag: await multipartEtag(parts), ownership, tags, attributes, conditions, lock };
  return { ...version, size, ...(await completeUpload(call.runtime, call.bucket, upload, parts, version)) };
}

/**
 * The upload is gone. If this same request completed it earlier, the client is retrying after a lost response, and
 * gets the same result again.
 */
async function findCompletedVersion(call: BucketCall, listed: readonly ListedPart[]): Promise<WrittenObject> {
  const uploadId = uploadIdOf(call);
  const current = await call.runtime.db.read(versionQuery(call.bucketName, { key: call.key }));
  if (current?.attributes.uploadId === uploadId && current.etag === (await multipartEtag(listed)))
    return current;
  throw noSuchUpload(uploadId);
}

export const completeMultipartUpload = keyOperation({
  action: "s3:PutObject",
  lookup: (request: S3Request) =>
    combine({
      upload: uploadLookup(request),
      parts: partsQuery(uploadIdOf(request)),
      current: versionQuery(request.bucketName, { key: request.key }),
    }),
  // The permission is checked against the current object, not the upload. The upload's mode was copied when it began,
  // and the caller may have lost the right to write since.
  accessContext: (call, found) => ({
    ...uploadAccessContext(call, found),
    object: found.current?.contentId ? found.current : null,
  }),
  async run(call, { upload, parts, current }): Promise<Response> {
    const { bucket, key } = call;
    if (!upload && current?.attributes.uploadId !== uploadIdOf(call)) throw noSuchUpload(uploadIdOf(call));
    const listed = await readListedParts(call);
    const object = upload
      ? await joinParts(call, upload, chooseParts(upload, parts, listed), current).catch((error) => {
          // The upload ended after the look-up, perhaps through a concurrent retry of this request.
          if (!hasCode(error, "NoSuchUpload")) throw error;
          return findCompletedVersion(call, listed);
        })
      : await findCompletedVersion(call, listed);
    const result = {
      Location: call.bucketUrl + encodeKey(key),
      Bucket: bucket.name,
      Key: echoInXml(key),
      ETag: quoteEtag(object.etag),
      ...checksumFields(object.attributes.checksum),
    };
    return xmlResponse(rootElement("CompleteMultipartUploadResult", result), writtenHeaders(bucket, object));
  },
});
