// GetObject and HeadObject. The look-up fetches the version and, for a GET, the list of blobs that the requested
// range needs (store/excerpts.ts). `serveObject` checks the conditions, chooses the range and streams it with
// ../download.ts.

import { VarveError } from "../../../shared/errors.ts";
import { maySeeStats } from "../../access/index.ts";
import type { Query } from "../../core/database.ts";
import type { ByteRange } from "../../core/streams.ts";
import { excerptQuery, type ObjectExcerpt } from "../../store/excerpts.ts";
import type { StoredContent } from "../../store/model.ts";
import { replicationStatus } from "../../store/replication/copies.ts";
import { toStorageReport, undisclosedStorage } from "../../store/storage-report.ts";
import { checksumHeaders } from "../digests/algorithms.ts";
import { downloadBody } from "../download.ts";
import {
  type ObjectOrMarker,
  objectOperation,
  type ReadableObject,
  readableLookup,
  versionNameOf,
} from "../existing-object.ts";
import { CONTENT_HEADERS, checkHeaderValue, METADATA_PREFIX } from "../headers/attributes.ts";
import { checkReadConditions, httpDate, quoteEtag } from "../headers/conditions.ts";
import { forbidTransforms, SANDBOX_HEADERS } from "../headers/edge.ts";
import { partNumberOf, partRange, requestedRange, spanToLookUp } from "../headers/range.ts";
import { expirationHeaders, versionHeaders } from "../headers/version.ts";
import { lockHeaders } from "../lock-permissions.ts";
import type { BucketCall } from "../operation.ts";
import { ownershipHeaders } from "../ownership.ts";
import { mayAlso } from "../permissions.ts";
import type { S3Request } from "../request.ts";

/** What a 304 repeats, so that a cache can refresh its copy. */
const CACHING_HEADERS = /^(etag|last-modified|cache-control|expires|x-amz-version-id)$/;

interface Selection {
  /** Null for the whole object. */
  range: ByteRange | null;
  headers: Record<string, string>;
}

/** Chooses the bytes to send. A checksum is sent only with exactly the bytes that it covers, since SDKs verify it. */
function select({ query, headers }: BucketCall, { version, part }: ObjectExcerpt): Selection {
  const { checksum } = version.attributes;
  const wanted = headers.get("x-amz-checksum-mode")?.toUpperCase() === "ENABLED" ? checksum : undefined;
  if (!query.has("partNumber")) {
    const range = requestedRange(headers, version);
    return { range, headers: range ? {} : checksumHeaders(wanted) };
  }
  if (headers.has("range"))
    throw new VarveError("InvalidRequest", "Send either Range or partNumber, not both.");
  const range = partRange(part, partNumberOf(query));
  return {
    range: version.size > 0 ? range : null,
    headers: {
      ...(part?.count && { "x-amz-mp-parts-count": String(part.count) }),
      ...(wanted && part?.checksum && checksumHeaders({ ...wanted, value: part.checksum })),
    },
  };
}

function debugHeaders(
  { exchange, caller, bucket }: BucketCall,
  stored: StoredContent,
): Record<string, string> {
  const { form, storedSize, referenceId, reason } = maySeeStats(exchange, caller, bucket)
    ? toStorageReport(stored)
    : undisclosedStorage(stored);
  return {
    "x-varve-storage": form,
    "x-varve-stored-size": String(storedSize),
    ...(referenceId && { "x-varve-reference": referenceId }),
    ...(reason && { "x-varve-reason": reason }),
  };
}

/** The `response-*` parameters. As on AWS they need a signed request, or anyone could serve a public file as HTML. */
function overrides(call: BucketCall): Record<string, string> {
  const entries = CONTENT_HEADERS.flatMap((name) => {
    const value = call.query.get(`response-${name}`);
    return value ? [[name, checkHeaderValue(`response-${name}`, value)]] : [];
  });
  if (entries.length > 0 && call.caller.kind === "anonymous") {
    throw new VarveError("InvalidRequest", "Response headers cannot be overridden in an anonymous request.");
  }
  return Object.fromEntries(entries);
}

function objectHeaders(call: BucketCall, { version, stored }: ReadableObject): Headers {
  const { bucket, runtime, exchange } = call;
  const { attributes, tags } = version;
  const showsTags = tags.length > 0 && mayAlso(call, call.access, "s3:GetObjectTagging");
  const replication = replicationStatus(bucket, version);
  const headers = new Headers({
    "content-type": "binary/octet-stream",
    ...attributes.headers,
    ...overrides(call),
    etag: quoteEtag(version.etag),
    "last-modified": httpDate(version.modifiedAt),
    "accept-ranges": "bytes",
    ...versionHeaders(bucket, version),
    ...(version.isLatest && expirationHeaders(bucket, version)),
    ...(showsTags && { "x-amz-tagging-count": String(tags.length) }),
    ...(replication && { "x-amz-replication-status": replication }),
    ...ownershipHeaders(call, version),
    ...lockHeaders(call, version),
    ...(runtime.settings.debugHeaders && debugHeaders(call, stored)),
    ...SANDBOX_HEADERS,
  });
  for (const [name, value] of Object.entries(attributes.metadata)) headers.set(METADATA_PREFIX + name, value);
  forbidTransforms(headers, exchange.request);
  return headers;
}

async function serveObject(call: BucketCall, object: ObjectExcerpt & ReadableObject): Promise<Response> {
  const { version, stored } = object;
  const headers = objectHeaders(call, object);
  if (checkReadConditions(call.headers, version) !== null) {
    return new Response(null, {
      status: 304,
      headers: [...headers].filter(([name]) => CACHING_HEADERS.test(name)),
    });
  }
  const selection = select(call, object);
  const range = selection.range ?? { offset: 0, length: version.size };
  for (const [name, value] of Object.entries(selection.headers)) headers.set(name, value);
  headers.set("content-length", String(range.length));
  if (selection.range) {
    headers.set("content-range", `bytes ${range.offset}-${range.offset + range.length - 1}/${version.size}`);
  }
  const body =
    call.exchange.request.method === "HEAD" ? null : await downloadBody(call.runtime, stored, range);
  // Without "manual", workerd would compress a stored gzip object a second time.
  return new Response(body, { status: selection.range ? 206 : 200, headers, encodeBody: "manual" });
}

export const getObject = objectOperation({
  action: "s3:GetObject",
  lookup(request: S3Request): Query<ObjectOrMarker<ObjectExcerpt & ReadableObject>> {
    const excerpt = { span: spanToLookUp(request), readsBytes: request.exchange.request.method !== "HEAD" };
    return readableLookup(excerptQuery(request.bucketName, versionNameOf(request), excerpt));
  },
  run: serveObject,
});
