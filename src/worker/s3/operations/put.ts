// PutObject, and PostObject: the same upload from a browser's form. ../new-object.ts has the steps of a write.

import { echoInXml } from "../../../contract/xml-characters.ts";
import { checksumHeaders } from "../digests/algorithms.ts";
import { expectedDigestsOf } from "../digests/expected.ts";
import { invalidArgument } from "../errors.ts";
import { quoteEtag, writeConditions } from "../headers/conditions.ts";
import {
  checkQuota,
  type Destination,
  destinationQuery,
  draftOf,
  storeObject,
  type WrittenObject,
  writeAccessContext,
  writtenHeaders,
} from "../new-object.ts";
import { type BucketCall, keyOperation } from "../operation.ts";
import { admitReplica, asReplica, unchangedConditions } from "../replica.ts";
import { encodeKey } from "../request.ts";
import { element, xmlResponse } from "../xml/write.ts";

function putResponseHeaders({ bucket }: BucketCall, object: WrittenObject): Record<string, string> {
  return {
    etag: quoteEtag(object.etag),
    ...checksumHeaders(object.attributes.checksum),
    ...writtenHeaders(bucket, object),
  };
}

async function upload(call: BucketCall, destination: Destination, via?: "Post"): Promise<WrittenObject> {
  const { bucket, key, headers, payload } = call;
  const unmarked = draftOf(call, via);
  const isReplica = admitReplica(call, destination.current);
  const draft = isReplica ? asReplica(unmarked) : unmarked;
  const expected = await expectedDigestsOf(call);
  const conditions = {
    ...writeConditions(headers, key, destination.current),
    ...(isReplica && unchangedConditions(call, destination.current)),
  };
  checkQuota(bucket, destination, payload.length);
  return storeObject(call, draft, { payload, expected }, conditions);
}

export const putObject = keyOperation({
  action: "s3:PutObject",
  lookup: destinationQuery,
  accessContext: writeAccessContext,
  async run(call, destination): Promise<Response> {
    const stray = ["partNumber", "versionId"].find((name) => call.query.has(name));
    if (stray) throw invalidArgument(stray, call.query.get(stray) ?? "", `PutObject does not take ${stray}.`);
    return new Response(null, { headers: putResponseHeaders(call, await upload(call, destination)) });
  },
});

/** As on AWS, an address that cannot be used is treated as absent. */
function redirectFor({ bucket, key, headers }: BucketCall, etag: string): string | null {
  const url = URL.parse(headers.get("success_action_redirect") ?? headers.get("redirect") ?? "");
  if (!url || !["http:", "https:"].includes(url.protocol)) return null;
  const added = `bucket=${bucket.name}&key=${encodeURIComponent(key)}&etag=${encodeURIComponent(etag)}`;
  url.search = url.search ? `${url.search}&${added}` : added;
  return url.href;
}

function formResponse(call: BucketCall, object: WrittenObject): Response {
  const etag = quoteEtag(object.etag);
  const location = call.bucketUrl + encodeKey(call.key);
  const redirect = redirectFor(call, etag);
  const headers = { ...putResponseHeaders(call, object), location: redirect ?? location };
  const status = call.headers.get("success_action_status");
  if (redirect) return new Response(null, { status: 303, headers });
  if (status !== "201") return new Response(null, { status: status === "200" ? 200 : 204, headers });
  const result = { Location: location, Bucket: call.bucket.name, Key: echoInXml(call.key), ETag: etag };
  return xmlResponse(element("PostResponse", result), headers, 201);
}

export const postObject = keyOperation({
  action: "s3:PutObject",
  lookup: destinationQuery,
  accessContext: writeAccessContext,
  run: async (call, destination) => formResponse(call, await upload(call, destination, "Post")),
});
