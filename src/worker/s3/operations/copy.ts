// CopyObject and UploadPartCopy. Within a bucket, CopyObject normally shares its source's content and moves no byte.
// Every other copy reads the source and stores it like an upload, which can be slow: see ../keep-alive.ts.

import { VarveError } from "../../../shared/errors.ts";
import { logFailure } from "../../../shared/log.ts";
import { combine } from "../../core/database.ts";
import { excerptQuery } from "../../store/excerpts.ts";
import type { Attributes } from "../../store/model.ts";
import { linkObject, type WriteConditions } from "../../store/put.ts";
import {
  type CopySource,
  chooseSource,
  openSource,
  SOURCE_HEADER,
  sourceNameOf,
  sourceQuery,
} from "../copy-source.ts";
import { checksumFields } from "../digests/algorithms.ts";
import { namedAlgorithm } from "../digests/expected.ts";
import { errorElement, withoutStoredForm } from "../errors.ts";
import { exactChoice } from "../fields.ts";
import { CONTENT_HEADERS, encryptionHeaders, STORAGE_HEADERS } from "../headers/attributes.ts";
import { lastModified, quoteEtag, writeConditions } from "../headers/conditions.ts";
import { LOCK_HEADERS } from "../headers/lock.ts";
import { copySourceRange, copySpanToLookUp } from "../headers/range.ts";
import { versionHeaders } from "../headers/version.ts";
import { bytesToCopy } from "../incoming.ts";
import { keepingAlive, type SlowWork } from "../keep-alive.ts";
import {
  checkQuota,
  type Draft,
  destinationQuery,
  draftOf,
  storeObject,
  type WrittenObject,
  writeAccessContext,
  writtenHeaders,
} from "../new-object.ts";
import { type BucketCall, keyOperation } from "../operation.ts";
import type { S3Request } from "../request.ts";
import { VersionAnnouncement } from "../version-announcement.ts";
import { rootElement } from "../xml/write.ts";
import { existingUpload, storePart, uploadAccessContext, uploadLookup } from "./multipart.ts";

function answerCopy({ exchange }: BucketCall, source: CopySource, work: SlowWork): Promise<Response> {
  const sourceVersion = versionHeaders(source.bucket, source.version, `${SOURCE_HEADER}-version-id`);
  return keepingAlive(work, sourceVersion, (error) => {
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

function copyDraft(call: BucketCall, { version, showsTags }: CopySource): Draft {
  const draft = draftOf(call, "Copy");
  const storage = pick(draft.attributes, STORAGE_HEADERS);
  const inherited = {
    ...draft.attributes,
    headers: { ...pick(version.attributes, CONTENT_HEADERS), ...storage },
    metadata: version.attributes.metadata,
  };
  const inheritedTags = showsTags ? version.tags : [];
  return {
    ...draft,
    attributes: replaces(call, "metadata") ? draft.attributes : inherited,
    tags: replaces(call, "tagging") ? draft.tags : inheritedTags,
  };
}

function refuseUnchangedSelfCopy(call: BucketCall, { bucket, version }: CopySource): void {
  const { versionId } = sourceNameOf(call);
  const ontoItself = bucket.id === call.bucket.id && version.key === call.key && versionId === undefined;
  const changes = [
    ...STORAGE_HEADERS,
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
  { bucket, version, stored }: CopySource,
  draft: Draft,
  conditions: WriteConditions,
  announcement: VersionAnnouncement,
): Promise<WrittenObject> {
  const { checksum, parts } = version.attributes;
  const algorithm = namedAlgorithm(call.headers) ?? checksum?.algorithm;
  const asStored = algorithm === checksum?.algorithm && Object.keys(draft.packing).length === 0;
  // The content can be shared unless the copy asks for another checksum or packing, or the content is damaged.
  if (bucket.id === call.bucket.id && asStored && stored.content.damage === null) {
    announcement.close();
    const attributes = { ...draft.attributes, checksum, parts };
    const linked = { ...draft, attributes, etag: version.etag, size: version.size, conditions };
    return { ...linked, ...(await linkObject(call.runtime, bucket, linked, stored.content)) };
  }
  const expected = { checksum: algorithm && { algorithm } };
  const incoming = bytesToCopy(call.runtime, stored, { offset: 0, length: version.size }, expected);
  return storeObject(call, draft, incoming, conditions, announcement);
}

export const copyObject = keyOperation({
  action: "s3:PutObject",
  lookup: (request: S3Request) =>
    combine({ source: sourceQuery(request), destination: destinationQuery(request) }),
  // Unless the copy replaces the tags, x-amz-tagging is ignored, so it must not satisfy a policy's condition either.
  accessContext: (call, { source, destination }) => ({
    headers: chooseSource(call, source)[0].headers,
    ...writeAccessContext(call, destination),
    ...(!replaces(call, "tagging") && { tags: [] }),
  }),
  run(call, found): Promise<Response> {
    const { destination } = found;
    const source = openSource(call, found.source);
    refuseUnchangedSelfCopy(call, source);
    const draft = copyDraft(call, source);
    const conditions = writeConditions(call.headers, call.key, destination.current);
    checkQuota(call.bucket, destination, source.version.size);
    const announcement = new VersionAnnouncement(call.bucket, destination.current);
    const answer = copy(call, source, draft, conditions, announcement).then((object) => ({
      root: rootElement("CopyObjectResult", {
        LastModified: lastModified(object),
        ETag: quoteEtag(object.etag),
        ...checksumFields(object.attributes.checksum),
      }),
      headers: writtenHeaders(call.bucket, object),
    }));
    function earlyHeaders(): Record<string, string> | null {
      const announced = announcement.announce();
      return announced && writtenHeaders(call.bucket, { ...draft, ...announced, size: source.version.size });
    }
    return answerCopy(call, source, { answer, earlyHeaders });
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
  accessContext: (call, found) => {
    const [withSpacedKey] = chooseSource(call, found.source);
    return { headers: withSpacedKey.headers, ...uploadAccessContext(withSpacedKey, found) };
  },
  run(call, found): Promise<Response> {
    const upload = existingUpload(call, found.upload);
    const source = openSource(call, found.source);
    const range = copySourceRange(call.headers, source.version.size);
    checkQuota(call.bucket, found.destination, range.length);
    const incoming = bytesToCopy(call.runtime, source.stored, range, {});
    const headers = encryptionHeaders(upload.attributes);
    const answer = storePart(call, upload, incoming).then(({ part, checksum }) => ({
      root: rootElement("CopyPartResult", {
        LastModified: new Date(part.modifiedAt),
        ETag: quoteEtag(part.etag),
        ...checksumFields(checksum),
      }),
      headers,
    }));
    return answerCopy(call, source, { answer, earlyHeaders: () => headers });
  },
});
