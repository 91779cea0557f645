// CopyObject and UploadPartCopy. Within a bucket a copy shares its source's content and moves no byte.

import { VarveError } from "../../../shared/errors.ts";
import { logFailure } from "../../../shared/log.ts";
import { combine } from "../../core/database.ts";
import { excerptQuery } from "../../store/excerpts.ts";
import type { Attributes } from "../../store/model.ts";
import { linkObject, type WriteConditions } from "../../store/put.ts";
import { Announcement } from "../announcement.ts";
import {
  chooseSource,
  type Original,
  openSource,
  SOURCE_HEADER,
  sourceNameOf,
  sourceQuery,
} from "../copy-source.ts";
import { checksumFields } from "../digests/algorithms.ts";
import { namedAlgorithm } from "../digests/claims.ts";
import { errorElement, withoutStoredForm } from "../errors.ts";
import { CONTENT_HEADERS, encryptionHeaders, PLACEMENT_HEADERS } from "../headers/attributes.ts";
import { lastModified, quoteEtag, writeConditions } from "../headers/conditions.ts";
import { LOCK_HEADERS } from "../headers/lock.ts";
import { copySourceRange, copySpanToLookUp } from "../headers/range.ts";
import { versionHeaders } from "../headers/version.ts";
import { keepingAlive, type SlowWork } from "../keep-alive.ts";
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
import { exactChoice, type S3Request } from "../request.ts";
import { copySource } from "../transfer.ts";
import { rootElement } from "../xml/write.ts";
import { aboutUpload, existingUpload, storePart, uploadLookup } from "./multipart.ts";

function answerCopy({ exchange }: BucketCall, original: Original, work: SlowWork): Promise<Response> {
  const about = versionHeaders(original.bucket, original.version, `${SOURCE_HEADER}-version-id`);
  return keepingAlive(work, about, (error) => {
    logFailure("copy", error, { request_id: exchange.requestId });
    return errorElement(withoutStoredForm(error), exchange.requestId);
  });
}

function replaces({ headers }: S3Request, what: "metadata" | "tagging"): boolean {
  return exactChoice(headers, `x-amz-${what}-directive`, ["COPY", "REPLACE"]) === "REPLACE";
}

function pick({ headers }: Attributes, names: readonly string[]): Record<string, string> {
  return Object.fromEntries(Object.entries(headers).filter(([name]) => names.includes(name)));
}

function copyDraft(call: BucketCall, { version, showsTags }: Original): Draft {
  const draft = draftOf(call, "Copy");
  const placement = pick(draft.attributes, PLACEMENT_HEADERS);
  const inherited = {
    ...draft.attributes,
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

function refuseIdleCopy(call: BucketCall, { bucket, version }: Original): void {
  const { versionId } = sourceNameOf(call);
  const ontoItself = bucket.id === call.bucket.id && version.key === call.key && versionId === undefined;
  const changes = [
    ...PLACEMENT_HEADERS,
    ...LOCK_HEADERS,
    "x-amz-checksum-algorithm",
    "x-varve-packing",
    "x-varve-max-ratio",
  ];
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
  announcement: Announcement,
): Promise<WrittenObject> {
  const { checksum, parts } = version.attributes;
  const algorithm = namedAlgorithm(call.headers) ?? checksum?.algorithm;
  const asStored = algorithm === checksum?.algorithm && Object.keys(draft.packing).length === 0;
  if (bucket.id === call.bucket.id && asStored && stored.content.damage === null) {
    announcement.close();
    const attributes = { ...draft.attributes, checksum, parts };
    const linked = { ...draft, attributes, etag: version.etag, size: version.size, conditions };
    return { ...linked, ...(await linkObject(call.runtime, bucket, linked, stored.content)) };
  }
  const claims = { checksum: algorithm && { algorithm } };
  const source = copySource(call.runtime, stored, { offset: 0, length: version.size }, claims);
  return storeObject(call, draft, source, conditions, announcement);
}

export const copyObject = keyOperation({
  action: "s3:PutObject",
  lookup: (request: S3Request) =>
    combine({ source: sourceQuery(request), destination: destinationQuery(request) }),
  // A policy must not be satisfied by a header of tags that the copy then ignores.
  about: (call, { source, destination }) => ({
    headers: chooseSource(call, source)[0].headers,
    ...aboutWrite(call, destination),
    ...(!replaces(call, "tagging") && { tags: [] }),
  }),
  run(call, { source, destination }): Promise<Response> {
    const original = openSource(call, source);
    refuseIdleCopy(call, original);
    const draft = copyDraft(call, original);
    const conditions = writeConditions(call.headers, call.key, destination.current);
    checkQuota(call.bucket, destination, original.version.size);
    const announcement = new Announcement(call.bucket, destination.current);
    const answer = copy(call, original, draft, conditions, announcement).then((object) => ({
      root: rootElement("CopyObjectResult", {
        LastModified: lastModified(object),
        ETag: quoteEtag(object.etag),
        ...checksumFields(object.attributes.checksum),
      }),
      headers: writtenHeaders(call.bucket, object),
    }));
    function earlyHeaders(): Record<string, string> | null {
      const announced = announcement.announce();
      return (
        announced && writtenHeaders(call.bucket, { ...draft, ...announced, size: original.version.size })
      );
    }
    return answerCopy(call, original, { answer, earlyHeaders });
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
  about: (call, found) => {
    const [respelt] = chooseSource(call, found.source);
    return { headers: respelt.headers, ...aboutUpload(respelt, found) };
  },
  run(call, found): Promise<Response> {
    const upload = existingUpload(call, found.upload);
    const original = openSource(call, found.source);
    const range = copySourceRange(call.headers, original.version.size);
    checkQuota(call.bucket, found.destination, range.length);
    const source = copySource(call.runtime, original.stored, range, {});
    const headers = encryptionHeaders(upload.attributes);
    const answer = storePart(call, upload, source).then(({ part, checksum }) => ({
      root: rootElement("CopyPartResult", {
        LastModified: new Date(part.modifiedAt),
        ETag: quoteEtag(part.etag),
        ...checksumFields(checksum),
      }),
      headers,
    }));
    return answerCopy(call, original, { answer, earlyHeaders: () => headers });
  },
});
