// CopyObject and UploadPartCopy. Within a bucket a copy shares its source's content and moves no byte.

import { percentDecode, queryPairs } from "../../core/address.ts";
import { combine, type Query } from "../../core/database.ts";
import { VarveError } from "../../core/errors.ts";
import { logFailure } from "../../core/log.ts";
import { bucketQuery, noSuchBucket } from "../../store/buckets.ts";
import { excerptQuery } from "../../store/excerpts.ts";
import type { Attributes, Bucket } from "../../store/model.ts";
import { linkObject, type WriteConditions } from "../../store/put.ts";
import { objectQuery, preconditionFailed, type VersionName } from "../../store/versions.ts";
import { checksumFields } from "../digests/algorithms.ts";
import { namedAlgorithm } from "../digests/claims.ts";
import { errorElement, invalidArgument } from "../errors.ts";
import { openObject, type Readable, readableLookup, type Sought } from "../existing-object.ts";
import { CONTENT_HEADERS, encryptionHeaders, PLACEMENT_HEADERS } from "../headers/attributes.ts";
import { checkReadConditions, lastModified, quoteEtag, writeConditions } from "../headers/conditions.ts";
import { copySourceRange, copySpanToLookUp } from "../headers/range.ts";
import { versionHeaders } from "../headers/version.ts";
import { keepingAlive, type XmlAnswer } from "../keep-alive.ts";
import {
  aboutWrite,
  checkQuota,
  type Draft,
  destinationQuery,
  draftOf,
  storeObject,
  type WrittenObject,
  writtenHeaders,
} from "../new-object.ts";
import { type BucketCall, keyOperation } from "../operation.ts";
import { accessTo, checkExpectedOwner, mayAlso } from "../permissions.ts";
import { checkKey, exactChoice, type S3Request, splitPath } from "../request.ts";
import { copySource } from "../transfer.ts";
import { rootElement } from "../xml/write.ts";
import { aboutUpload, existingUpload, storePart, uploadLookup } from "./multipart.ts";

const SOURCE_HEADER = "x-amz-copy-source";

interface FoundSource {
  bucket: Bucket | null;
  object: Sought<Readable>;
}

type Original = Readable & { bucket: Bucket; showsTags: boolean };

function sourceNameOf({ headers }: S3Request): VersionName & { bucketName: string } {
  const header = headers.get(SOURCE_HEADER) ?? "";
  const at = header.lastIndexOf("?versionId=");
  const [bucketName, key] = splitPath(
    percentDecode(at < 0 ? header : header.slice(0, at)).replace(/^\//, ""),
  );
  if (bucketName === "" || key === "") {
    throw invalidArgument(
      SOURCE_HEADER,
      header,
      `${SOURCE_HEADER} must name a bucket and a key: bucket/key.`,
    );
  }
  const versionId = at < 0 ? undefined : new Map(queryPairs(header.slice(at + 1))).get("versionId");
  return { bucketName, key: checkKey(key), versionId };
}

function sourceQuery(request: S3Request, find: typeof objectQuery = objectQuery): Query<FoundSource> {
  const { bucketName, ...name } = sourceNameOf(request);
  return combine({ bucket: bucketQuery(bucketName), object: readableLookup(find(bucketName, name)) });
}

/** The source, if the caller may read it and it meets the request's conditions. */
function openSource(call: BucketCall, { bucket, object }: FoundSource): Original {
  const { bucketName, ...name } = sourceNameOf(call);
  if (!bucket) throw noSuchBucket(bucketName);
  checkExpectedOwner(bucket, call.headers.get("x-amz-source-expected-bucket-owner"));
  const access = accessTo(call, "s3:GetObject", bucket, name);
  const original = openObject(call, access, object);
  const unchanged = checkReadConditions(call.headers, original.version, `${SOURCE_HEADER}-`);
  if (unchanged !== null) throw preconditionFailed(unchanged);
  // Tags have a permission of their own, and a copy must not be a way to read them.
  return {
    ...original,
    bucket,
    showsTags: mayAlso(call, { ...access, object: original.version }, "s3:GetObjectTagging"),
  };
}

function answerCopy(
  { exchange }: BucketCall,
  original: Original,
  work: Promise<XmlAnswer>,
): Promise<Response> {
  const about = versionHeaders(original.bucket, original.version, `${SOURCE_HEADER}-version-id`);
  return keepingAlive(work, about, (error) => {
    logFailure("copy", error, { request_id: exchange.requestId });
    return errorElement(error, exchange.requestId);
  });
}

function replaces({ headers }: S3Request, what: "metadata" | "tagging"): boolean {
  return exactChoice(headers, `x-amz-${what}-directive`, ["COPY", "REPLACE"]) === "REPLACE";
}

function pick({ headers }: Attributes, names: readonly string[]): Record<string, string> {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => names.includes(name)));
}

function copyDraft(call: BucketCall, { version, showsTags }: Original): Draft {
  const draft = draftOf(call);
  const placement = pick(draft.attributes, PLACEMENT_HEADERS);
  const inherited = {
    headers: { ...pick(version.attributes, CONTENT_HEADERS), ...placement },
    metadata: version.attributes.metadata,
  };
  const inheritedTags = showsTags ? version.tags : [];
  return {
    ...draft,
    attributes: replaces(call, "metadata") ? draft.attributes : inherited,
    tags: replaces(call, "tagging") ? draft.tags : inheritedTags,
  };
}

function refuseIdleCopy(call: BucketCall): void {
  const { bucketName, key, versionId } = sourceNameOf(call);
  const ontoItself = bucketName === call.bucketName && key === call.key && versionId === undefined;
  const changes = [...PLACEMENT_HEADERS, "x-amz-checksum-algorithm", "x-varve-packing", "x-varve-max-ratio"];
  if (!ontoItself || replaces(call, "metadata") || changes.some((name) => call.headers.has(name))) return;
  throw new VarveError(
    "InvalidRequest",
    "This copy request is illegal because it copies an object onto itself without changing its metadata.",
  );
}

async function copy(
  call: BucketCall,
  { bucket, version, stored }: Original,
  draft: Draft,
  conditions: WriteConditions,
): Promise<WrittenObject> {
  const { checksum, parts } = version.attributes;
  const algorithm = namedAlgorithm(call.headers) ?? checksum?.algorithm;
  const asStored = algorithm === checksum?.algorithm && Object.keys(draft.packing).length === 0;
  if (bucket.id === call.bucket.id && asStored && stored.content.damage === null) {
    const attributes = { ...draft.attributes, checksum, parts };
    const linked = { ...draft, attributes, etag: version.etag, size: version.size, conditions };
    return { ...linked, ...(await linkObject(call.runtime, bucket, linked, stored.content)) };
  }
  const claims = { checksum: algorithm && { algorithm } };
  const source = copySource(call.runtime, stored, { offset: 0, length: version.size }, claims);
  return storeObject(call, draft, source, conditions);
}

export const copyObject = keyOperation({
  action: "s3:PutObject",
  lookup: (request: S3Request) =>
    combine({ source: sourceQuery(request), destination: destinationQuery(request) }),
  // A policy must not be satisfied by a header of tags that the copy then ignores.
  about: (call, { destination }) => ({
    ...aboutWrite(call, destination),
    ...(!replaces(call, "tagging") && { tags: [] }),
  }),
  run(call, { source, destination }): Promise<Response> {
    const original = openSource(call, source);
    refuseIdleCopy(call);
    const draft = copyDraft(call, original);
    const conditions = writeConditions(call.headers, call.key, destination.current);
    checkQuota(call.bucket, destination, original.version.size);
    const work = copy(call, original, draft, conditions).then((object) => ({
      root: rootElement("CopyObjectResult", {
        LastModified: lastModified(object),
        ETag: quoteEtag(object.etag),
        ...checksumFields(object.attributes.checksum),
      }),
      headers: writtenHeaders(call.bucket, object),
    }));
    return answerCopy(call, original, work);
  },
});

export const uploadPartCopy = keyOperation({
  action: "s3:PutObject",
  lookup: (request: S3Request) =>
    combine({
      upload: uploadLookup(request),
      source: sourceQuery(request, (bucketName, name) =>
        excerptQuery(bucketName, name, { span: copySpanToLookUp(request), readsBytes: true }),
      ),
      destination: destinationQuery(request),
    }),
  about: aboutUpload,
  run(call, found): Promise<Response> {
    const upload = existingUpload(call, found.upload);
    const original = openSource(call, found.source);
    const range = copySourceRange(call.headers, original.version.size);
    checkQuota(call.bucket, found.destination, range.length);
    const source = copySource(call.runtime, original.stored, range, {});
    const work = storePart(call, upload, source).then(({ part, checksum }) => ({
      root: rootElement("CopyPartResult", {
        LastModified: new Date(part.modifiedAt),
        ETag: quoteEtag(part.etag),
        ...checksumFields(checksum),
      }),
      headers: encryptionHeaders(upload.attributes),
    }));
    return answerCopy(call, original, work);
  },
});
