// DeleteObject and DeleteObjects. Deleting what is not there succeeds, unless an ETag was expected.

import { echoInXml, maskDocument, unmaskText } from "../../../contract/xml-characters.ts";
import { toVarveError, VarveError } from "../../../shared/errors.ts";
import { audit, decide, refusal, refuseHopeless } from "../../access/index.ts";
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
import { etagList, lastModified, matchesEtag } from "../headers/conditions.ts";
import { markerHeaders } from "../headers/version.ts";
import { MAX_DELETE_KEYS, MAX_LIST_BODY_BYTES } from "../limits.ts";
import { bypasses, lockRefusal } from "../locking.ts";
import { addressedBucket, type Call, keyOperation, noLookup, operation } from "../operation.ts";
import { accessTo, type BucketAccess } from "../permissions.ts";
import { admitReplica } from "../replica.ts";
import { checkKey, type S3Request, wholeNumber } from "../request.ts";
import { malformedXml, parseDocument, type XmlNode } from "../xml/read.ts";
import { rootElement, type XmlFields, xmlResponse } from "../xml/write.ts";

/** Each entry in the audit log is a call to D1, and one request may be denied 1,000 times. */
const MAX_AUDITED_DENIALS = 10;

interface Wish extends VersionName {
  etags: string[] | undefined;
  size: number | undefined;
  modified: string | undefined;
}

function isConditional({ etags, size, modified }: Wish): boolean {
  return etags !== undefined || size !== undefined || modified !== undefined;
}

/** Empty when there is nothing to do: an object that appears meanwhile was never held against the conditions. */
function deletionsFor(wish: Wish, version: Version | null): store.Deletion[] {
  const { key, versionId, etags, size, modified } = wish;
  if (!isConditional(wish)) return [{ key, versionId }];
  if (etags && !version?.contentId) throw noSuchKey(key);
  if (!version) return [];
  if (etags && !matchesEtag(etags, version)) throw preconditionFailed("If-Match");
  if (size !== undefined && size !== version.size) throw preconditionFailed("x-amz-if-match-size");
  if (modified !== undefined && Date.parse(modified) !== lastModified(version).getTime()) {
    throw preconditionFailed("x-amz-if-match-last-modified-time");
  }
  return [{ key, versionId, expectedSeq: version.seq }];
}

/** A wish that the caller is allowed. Only the commit can tell whether a lock stands against it. */
interface Granted {
  wish: Wish;
  version: Version | null;
  access: BucketAccess;
  deletions: store.Deletion[];
}

function grant(call: Call, access: BucketAccess, wish: Wish, version: Version | null): Granted {
  const bypass = wish.versionId !== undefined && bypasses(call, access);
  return { wish, version, access, deletions: deletionsFor(wish, version).map((one) => ({ ...one, bypass })) };
}

function isLockedOut({ deletions }: Granted, { locked }: store.Deleted): boolean {
  return deletions.some((deletion) => locked.has(deletion));
}

async function carryOut(
  call: Call,
  bucket: Bucket,
  granted: readonly Granted[],
  cause: "delete" | "replica" = "delete",
): Promise<store.Deleted> {
  const deletions = granted.flatMap((one) => one.deletions);
  if (deletions.length === 0) return { markers: new Map(), locked: new Set() };
  const deleted = await store.deleteObjects(call.runtime, bucket, deletions, cause);
  const bypassed = granted
    .filter((one) => one.version && seemsLocked(one.version) && !isLockedOut(one, deleted))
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
function markerOf({ wish, version }: Granted, { markers }: store.Deleted): string | undefined {
  if (wish.versionId === undefined) return markers.get(wish.key);
  return version?.contentId === null ? wish.versionId : undefined;
}

function wishOf(request: S3Request): Wish {
  const { headers } = request;
  return {
    ...versionNameOf(request),
    etags: etagList(headers.get("if-match")),
    size: wholeNumber(headers, "x-amz-if-match-size"),
    modified: headers.get("x-amz-if-match-last-modified-time"),
  };
}

function aboutDeletion(
  { key, versionId }: VersionName,
  version: Version | null,
): VersionName & { object: Version | null } {
  return { key, versionId, object: version?.contentId ? version : null };
}

export const deleteObject = keyOperation({
  action: "s3:DeleteObject",
  lookup: (request) => versionQuery(request.bucketName, versionNameOf(request)),
  about: (call, version) => aboutDeletion(versionNameOf(call), version),
  async run(call, version): Promise<Response> {
    const isReplica = admitReplica(call, version, "s3:ReplicateDelete");
    // Any condition ties the deletion to the version that was just judged.
    const wish = { ...wishOf(call), ...(isReplica && { size: version?.size ?? 0 }) };
    const granted = grant(call, call.access, wish, version);
    const deleted = await carryOut(call, call.bucket, [granted], isReplica ? "replica" : "delete");
    if (isLockedOut(granted, deleted)) throw lockRefusal(call, call.access);
    const marker = markerOf(granted, deleted);
    const named = wish.versionId === undefined ? undefined : { "x-amz-version-id": wish.versionId };
    return new Response(null, { status: 204, headers: marker ? markerHeaders(marker) : named });
  },
});

function readWish(node: XmlNode): Wish {
  node.only("Key", "VersionId", "ETag", "Size", "LastModifiedTime");
  return {
    key: unmaskText(node.required("Key").text),
    versionId: node.optional("VersionId")?.word() || undefined,
    etags: etagList(node.optional("ETag")?.text),
    size: node.optional("Size")?.integer(),
    modified: node.optional("LastModifiedTime")?.word(),
  };
}

function wellNamed(wish: Wish): Wish {
  const { key, versionId } = wish;
  if (checkKey(key) === "") throw new VarveError("InvalidArgument", "A key cannot be empty.");
  if (versionId !== undefined && versionId !== NULL_VERSION) seqOf(versionId);
  return wish;
}

/** One key's refusal is reported, and does not stop the others. */
class Refusals {
  readonly entries: XmlFields[] = [];

  /** Gives what `step` gives, or nothing if it refuses. */
  attempt<T>({ key, versionId }: Wish, step: () => T): T[] {
    try {
      return [step()];
    } catch (error) {
      const { code, message } = toVarveError(error);
      this.entries.push({ Key: key, VersionId: versionId, Code: code, Message: message });
      return [];
    }
  }
}

async function deleteEach(
  call: Call,
  bucket: Bucket,
  wishes: readonly Wish[],
  refusals: Refusals,
): Promise<XmlFields[]> {
  const { exchange, caller, runtime } = call;
  let audited = 0;
  function permit(wish: Wish, version: Version | null): BucketAccess {
    const access = accessTo(call, "s3:DeleteObject", bucket, aboutDeletion(wish, version));
    const decision = decide(exchange, caller, access);
    if (decision.allowed) return access;
    if (++audited > MAX_AUDITED_DENIALS) throw new VarveError("AccessDenied", "Access Denied");
    throw refusal(exchange, caller, access, decision);
  }

  const named = wishes.flatMap((wish) => refusals.attempt(wish, () => wellNamed(wish)));
  const versions = await runtime.db.read(namedVersionsQuery(bucket, named));
  const granted = named.flatMap((wish, index) =>
    refusals.attempt(wish, () => {
      const version = versions[index] ?? null;
      return grant(call, permit(wish, version), wish, version);
    }),
  );
  const deleted = await carryOut(call, bucket, granted);
  return granted.flatMap((one) =>
    refusals.attempt(one.wish, () => {
      if (isLockedOut(one, deleted))
        throw ++audited > MAX_AUDITED_DENIALS ? protectedByLock() : lockRefusal(call, one.access);
      const marker = markerOf(one, deleted);
      return {
        Key: echoInXml(one.wish.key),
        VersionId: one.wish.versionId,
        ...(marker && { DeleteMarker: true, DeleteMarkerVersionId: marker }),
      };
    }),
  );
}

export const deleteObjects = operation("s3:DeleteObject", noLookup, async (call, found) => {
  const bucket = addressedBucket(call, found);
  refuseHopeless(call.exchange, call.caller, { action: "s3:DeleteObject", bucket });
  const text = maskDocument(await readText(call, MAX_LIST_BODY_BYTES));
  const root = parseDocument(text, "Delete").only("Object", "Quiet");
  const quiet = root.optional("Quiet")?.boolean() ?? false;
  const objects = root.all("Object");
  if (objects.length === 0 || objects.length > MAX_DELETE_KEYS) {
    throw malformedXml(`<Delete> holds 1 to ${MAX_DELETE_KEYS} objects.`);
  }
  const refusals = new Refusals();
  const deleted = await deleteEach(call, bucket, objects.map(readWish), refusals);
  return xmlResponse(rootElement("DeleteResult", { Deleted: quiet ? [] : deleted, Error: refusals.entries }));
});
