// DeleteObject and DeleteObjects. Each key is authorised and checked against its conditions (`planDeletion`), and
// then all go to the store together (`commitDeletions`). Deleting a missing key succeeds, unless an ETag was
// expected.

import { echoInXml, maskDocument, unmaskText } from "../../../contract/xml-characters.ts";
import { toVarveError, VarveError } from "../../../shared/errors.ts";
import { audit, decide, refusal, refuseAnonymousEarly } from "../../access/index.ts";
import * as store from "../../store/delete.ts";
import { protectedByLock } from "../../store/locks.ts";
import type { Bucket, Version } from "../../store/model.ts";
import { seemsLocked } from "../../store/retention.ts";
import {
  NULL_VERSION,
  namedVersionsQuery,
  noSuchKey,
  preconditionFailed,
  seqOf,
  type VersionName,
  versionQuery,
} from "../../store/versions.ts";
import { readText } from "../body.ts";
import { versionNameOf } from "../existing-object.ts";
import { wholeNumber } from "../fields.ts";
import { etagList, lastModified, matchesEtag } from "../headers/conditions.ts";
import { markerHeaders } from "../headers/version.ts";
import { MAX_DELETE_KEYS, MAX_LIST_BODY_BYTES } from "../limits.ts";
import { bypassesGovernance, lockRefusal } from "../lock-permissions.ts";
import { addressedBucket, type Call, customOperation, keyOperation, noLookup } from "../operation.ts";
import { accessTo, type BucketAccess } from "../permissions.ts";
import { admitReplica } from "../replica.ts";
import { checkKey, type S3Request } from "../request.ts";
import { malformedXml, parseDocument, type XmlNode } from "../xml/read.ts";
import { rootElement, type XmlFields, xmlResponse } from "../xml/write.ts";

/** Each entry in the audit log is a call to D1, and one request may be denied 1,000 times. */
const MAX_AUDITED_DENIALS = 10;

/** One key or version to delete, with the conditions that it must meet. */
interface DeleteRequest extends VersionName {
  etags: string[] | undefined;
  size: number | undefined;
  modified: string | undefined;
}

function isConditional({ etags, size, modified }: DeleteRequest): boolean {
  return etags !== undefined || size !== undefined || modified !== undefined;
}

/**
 * Checks the request's conditions against `version`, and ties the deletion to that version. Empty if there are
 * conditions but no version: an object written in the meantime was not checked, so it must not be deleted.
 */
function deletionsFor(request: DeleteRequest, version: Version | null): store.Deletion[] {
  const { key, versionId, etags, size, modified } = request;
  if (!isConditional(request)) return [{ key, versionId }];
  if (etags && !version?.contentId) throw noSuchKey(key);
  if (!version) return [];
  if (etags && !matchesEtag(etags, version)) throw preconditionFailed("If-Match");
  if (size !== undefined && size !== version.size) throw preconditionFailed("x-amz-if-match-size");
  if (modified !== undefined && Date.parse(modified) !== lastModified(version).getTime()) {
    throw preconditionFailed("x-amz-if-match-last-modified-time");
  }
  return [{ key, versionId, expectedSeq: version.seq }];
}

/** A delete that the caller has permission for. Whether Object Lock blocks it is decided in the commit. */
interface AllowedDelete {
  request: DeleteRequest;
  version: Version | null;
  access: BucketAccess;
  deletions: store.Deletion[];
}

function planDeletion(
  call: Call,
  access: BucketAccess,
  request: DeleteRequest,
  version: Version | null,
): AllowedDelete {
  const bypass = request.versionId !== undefined && bypassesGovernance(call, access);
  return {
    request,
    version,
    access,
    deletions: deletionsFor(request, version).map((one) => ({ ...one, bypass })),
  };
}

function isBlockedByLock({ deletions }: AllowedDelete, { locked }: store.Deleted): boolean {
  return deletions.some((deletion) => locked.has(deletion));
}

/** Also writes an audit entry if governance retention was bypassed. */
async function commitDeletions(
  call: Call,
  bucket: Bucket,
  allowed: readonly AllowedDelete[],
  cause: "delete" | "replica" = "delete",
): Promise<store.Deleted> {
  const deletions = allowed.flatMap((one) => one.deletions);
  if (deletions.length === 0) return { markers: new Map(), locked: new Set() };
  const deleted = await store.deleteObjects(call.runtime, bucket, deletions, cause);
  const bypassed = allowed
    .filter((one) => one.version && seemsLocked(one.version) && !isBlockedByLock(one, deleted))
    .flatMap((one) => one.deletions.filter(({ bypass }) => bypass));
  if (bypassed.length > 0) {
    const detail = {
      count: bypassed.length,
      deleted: bypassed.map(({ key, versionId }) => [key, versionId]),
    };
    const action = "s3:BypassGovernanceRetention";
    audit(call.exchange, call.caller, { kind: "change", action, target: bucket.name, detail });
  }
  return deleted;
}

/** The id of the delete marker that a deletion made or removed. */
function markerOf({ request, version }: AllowedDelete, { markers }: store.Deleted): string | undefined {
  if (request.versionId === undefined) return markers.get(request.key);
  return version?.contentId === null ? request.versionId : undefined;
}

function deleteRequestOf(request: S3Request): DeleteRequest {
  const { headers } = request;
  return {
    ...versionNameOf(request),
    etags: etagList(headers.get("if-match")),
    size: wholeNumber(headers, "x-amz-if-match-size"),
    modified: headers.get("x-amz-if-match-last-modified-time"),
  };
}

function deleteAccessContext(
  { key, versionId }: VersionName,
  version: Version | null,
): VersionName & { object: Version | null } {
  return { key, versionId, object: version?.contentId ? version : null };
}

export const deleteObject = keyOperation({
  action: "s3:DeleteObject",
  lookup: (request) => versionQuery(request.bucketName, versionNameOf(request)),
  accessContext: (call, version) => deleteAccessContext(versionNameOf(call), version),
  async run(call, version): Promise<Response> {
    const isReplica = admitReplica(call, version, "s3:ReplicateDelete");
    // Any condition limits the deletion to the version that was looked up, which is the one `admitReplica` checked.
    const request = { ...deleteRequestOf(call), ...(isReplica && { size: version?.size ?? 0 }) };
    const allowed = planDeletion(call, call.access, request, version);
    const deleted = await commitDeletions(call, call.bucket, [allowed], isReplica ? "replica" : "delete");
    if (isBlockedByLock(allowed, deleted)) throw lockRefusal(call, call.access);
    const marker = markerOf(allowed, deleted);
    const named = request.versionId === undefined ? undefined : { "x-amz-version-id": request.versionId };
    return new Response(null, { status: 204, headers: marker ? markerHeaders(marker) : named });
  },
});

function readDeleteRequest(node: XmlNode): DeleteRequest {
  node.only("Key", "VersionId", "ETag", "Size", "LastModifiedTime");
  return {
    key: unmaskText(node.required("Key").text),
    versionId: node.optional("VersionId")?.word() || undefined,
    etags: etagList(node.optional("ETag")?.text),
    size: node.optional("Size")?.integer(),
    modified: node.optional("LastModifiedTime")?.word(),
  };
}

function checkKeyAndVersionId(request: DeleteRequest): DeleteRequest {
  const { key, versionId } = request;
  if (checkKey(key) === "") throw new VarveError("InvalidArgument", "A key cannot be empty.");
  if (versionId !== undefined && versionId !== NULL_VERSION) seqOf(versionId);
  return request;
}

/** Collects the `<Error>` entries of DeleteObjects. One key's failure does not stop the others. */
class KeyErrors {
  readonly entries: XmlFields[] = [];

  /** Returns `[step()]`. If `step` throws, records the error for this key and returns `[]`. */
  attempt<T>({ key, versionId }: DeleteRequest, step: () => T): T[] {
    try {
      return [step()];
    } catch (error) {
      const { code, message } = toVarveError(error);
      this.entries.push({
        Key: echoInXml(key),
        VersionId: versionId && echoInXml(versionId),
        Code: code,
        Message: echoInXml(message),
      });
      return [];
    }
  }
}

async function deleteEach(
  call: Call,
  bucket: Bucket,
  requests: readonly DeleteRequest[],
  errors: KeyErrors,
): Promise<XmlFields[]> {
  const { exchange, caller, runtime } = call;
  let audited = 0;
  function permit(request: DeleteRequest, version: Version | null): BucketAccess {
    const access = accessTo(call, "s3:DeleteObject", bucket, deleteAccessContext(request, version));
    const decision = decide(exchange, caller, access);
    if (decision.allowed) return access;
    if (++audited > MAX_AUDITED_DENIALS) throw new VarveError("AccessDenied", "Access Denied");
    throw refusal(exchange, caller, access, decision);
  }

  const named = requests.flatMap((request) => errors.attempt(request, () => checkKeyAndVersionId(request)));
  const versions = await runtime.db.read(namedVersionsQuery(bucket, named));
  const allowed = named.flatMap((request, index) =>
    errors.attempt(request, () => {
      const version = versions[index] ?? null;
      return planDeletion(call, permit(request, version), request, version);
    }),
  );
  const deleted = await commitDeletions(call, bucket, allowed);
  return allowed.flatMap((one) =>
    errors.attempt(one.request, () => {
      if (isBlockedByLock(one, deleted))
        throw ++audited > MAX_AUDITED_DENIALS ? protectedByLock() : lockRefusal(call, one.access);
      const marker = markerOf(one, deleted);
      return {
        Key: echoInXml(one.request.key),
        VersionId: one.request.versionId,
        ...(marker && { DeleteMarker: true, DeleteMarkerVersionId: marker }),
      };
    }),
  );
}

export const deleteObjects = customOperation("s3:DeleteObject", noLookup, async (call, found) => {
  const bucket = addressedBucket(call, found);
  refuseAnonymousEarly(call.exchange, call.caller, { action: "s3:DeleteObject", bucket });
  // Keys may hold control characters, which the XML parser refuses. They are masked here and unmasked in each key.
  const text = maskDocument(await readText(call, MAX_LIST_BODY_BYTES));
  const root = parseDocument(text, "Delete").only("Object", "Quiet");
  const quiet = root.optional("Quiet")?.boolean() ?? false;
  const objects = root.all("Object");
  if (objects.length === 0 || objects.length > MAX_DELETE_KEYS) {
    throw malformedXml(`<Delete> holds 1 to ${MAX_DELETE_KEYS} objects.`);
  }
  const errors = new KeyErrors();
  const deleted = await deleteEach(call, bucket, objects.map(readDeleteRequest), errors);
  return xmlResponse(rootElement("DeleteResult", { Deleted: quiet ? [] : deleted, Error: errors.entries }));
});
