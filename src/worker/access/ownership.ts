// Turns owners, groups, modes, canned ACLs and public prefixes into statements. All of them are Allow statements.

import type { StatementSource } from "../../contract/access.ts";
import type { Action } from "../../contract/actions.ts";
import type { Bucket, CannedAcl, Ownership } from "../store/model.ts";
import { actionsOf, isUseOfBucket } from "./actions.ts";
import type { Caller } from "./caller.ts";
import { ownershipInForce, withEnforcedOwner } from "./controls.ts";
import { Glob } from "./glob.ts";
import type { Statement } from "./request.ts";

const [R, W, X] = [4, 2, 1];

const READ = actionsOf("read");
const LIST = actionsOf("list");
const WRITE = actionsOf("write", "delete");
const ADMIN = actionsOf("admin").filter(isUseOfBucket);
const TAG = WRITE.filter((action) => action.endsWith("Tagging"));
const SHARE: Action[] = ["s3:PutObjectAcl", "s3:PutObjectVersionAcl"];
const DOWNLOAD: Action[] = ["s3:GetObject", "s3:GetObjectAttributes"];
const ACL_READ: Action[] = [...DOWNLOAD, "s3:GetObjectVersion", "s3:GetObjectVersionAttributes"];
const ACL_WRITE: Action[] = [
  "s3:PutObject",
  "s3:DeleteObject",
  "s3:AbortMultipartUpload",
  "s3:ListMultipartUploadParts",
];

/**
 * The ownership that applies to an object. Until it gets a group or a mode of its own, it inherits the bucket's.
 */
export function effectiveOwnership(bucket: Bucket, stored: Ownership): Ownership {
  const own = withEnforcedOwner(bucket, stored);
  if (!own.inherited) return own;
  const { owner, group, mode } = bucket.ownership;
  return { ...own, group, mode: own.owner.id === owner.id ? mode : own.mode.slice(0, 1) + mode.slice(1) };
}

/**
 * An object's ownership after a chown, chgrp or chmod. It stops inheriting, and what the change leaves out keeps
 * the value that applied. A new owner of an object that inherited gets the digit 7.
 */
export function changedOwnership(bucket: Bucket, own: Ownership, change: Partial<Ownership>): Ownership {
  const current = effectiveOwnership(bucket, own);
  const mode = change.owner && current.inherited ? `7${current.mode.slice(1)}` : current.mode;
  return { ...current, mode, ...change, inherited: false };
}

function owns(caller: Caller, { owner }: Ownership): boolean {
  return caller.kind !== "anonymous" && caller.id === owner.id;
}

/** Unlike in Unix, a caller gets the union of all digits that apply, so an owner never has less than others. */
function modeBits(caller: Caller, ownership: Ownership): number {
  if (caller.kind === "anonymous") return 0;
  const [owner = 0, group = 0, others = 0] = [...ownership.mode].map(Number);
  const isMember = caller.groups.some(({ name }) => name.toLowerCase() === ownership.group?.toLowerCase());
  return (owns(caller, ownership) ? owner : 0) | (isMember ? group : 0) | others;
}

function aclOpens(acl: CannedAcl, caller: Caller): boolean {
  return acl.startsWith("public-") || (acl === "authenticated-read" && caller.kind !== "anonymous");
}

type Grant = Pick<Statement, "source" | "actions" | "isPublic"> & { prefix?: string };

function when(condition: boolean | number, actions: readonly Action[]): readonly Action[] {
  return condition ? actions : [];
}

function source(kind: StatementSource["kind"], name: string, description: string): StatementSource {
  return { kind, name, description };
}

function bucketGrants(caller: Caller, bucket: Bucket, object?: Ownership): Grant[] {
  const ownership = ownershipInForce(bucket, bucket.ownership);
  const { publicPrefixes = [], publicAccessBlock } = bucket.config;
  const { acl, mode } = ownership;
  const bits = modeBits(caller, ownership);
  const isOwner = owns(caller, ownership);
  // The bucket's mode does not grant reading an object that has its own mode, except to the bucket's owner.
  const reads = bits & (R | X) && (isOwner || !object || object.inherited === true);
  return [
    { source: source("owner", caller.name, "owning the bucket"), actions: when(isOwner, ADMIN) },
    {
      source: source("mode", mode, `mode ${mode} of the bucket`),
      actions: [...when(bits & R, LIST), ...when(reads, READ), ...when(bits & W, WRITE)],
    },
    {
      source: source("acl", acl, `ACL ${acl} of the bucket`),
      actions: [...when(aclOpens(acl, caller), LIST), ...when(acl === "public-read-write", ACL_WRITE)],
      isPublic: true,
    },
    ...(publicAccessBlock?.restrict_public_buckets ? [] : publicPrefixes).map((prefix) => ({
      source: source("public-prefix", prefix, `public prefix "${prefix}"`),
      actions: [...DOWNLOAD, "s3:ListBucket" as const],
      isPublic: true,
      prefix,
    })),
  ];
}

function objectGrants(caller: Caller, ownership: Ownership): Grant[] {
  const { acl, mode, inherited } = ownership;
  const bits = modeBits(caller, ownership);
  // An uploader's write bit covers only tags, or they could replace the object after losing access to the bucket.
  const writes = when(bits & W, inherited ? TAG : WRITE);
  const shares = owns(caller, ownership) && (!inherited || bits & W);
  return [
    { source: source("owner", caller.name, "owning the object"), actions: when(shares, SHARE) },
    {
      source: source("mode", mode, `mode ${mode} of the object`),
      actions: [...when(bits & R, READ), ...writes],
    },
    {
      source: source("acl", acl, `ACL ${acl} of the object`),
      actions: when(aclOpens(acl, caller), ACL_READ),
      isPublic: true,
    },
  ];
}

/** If `object` is given, the statements are valid for that object only, although their resource is the bucket. */
export function ownershipStatements(caller: Caller, bucket: Bucket, object?: Ownership): Statement[] {
  const ofObject = object ? objectGrants(caller, ownershipInForce(bucket, object)) : [];
  return [...bucketGrants(caller, bucket, object), ...ofObject]
    .filter(({ actions }) => actions.length > 0)
    .map(({ prefix = "", ...grant }) => ({
      ...grant,
      effect: "Allow",
      resources: [Glob.under(`${bucket.name}/${prefix}`)],
    }));
}
