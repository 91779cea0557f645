// Reads an owner's group, mode and canned ACL from request headers, and writes them into responses.

import * as v from "valibot";
import { Mode, Name } from "../../contract/access.ts";
import {
  type AccessRequest,
  authorize,
  authorizeModeChange,
  changedOwnership,
  effectiveOwnership,
  ownershipFor,
  refuseBlockedGrants,
} from "../access/index.ts";
import type { CannedAcl, Owner, Ownership, Version } from "../store/model.ts";
import { invalidArgument } from "./errors.ts";
import { exactChoice, type Fields } from "./fields.ts";
import type { BucketCall, Call } from "./operation.ts";
import { mayAlso } from "./permissions.ts";
import type { XmlFields } from "./xml/write.ts";

export const CANNED_ACLS: readonly CannedAcl[] = [
  "private",
  "public-read",
  "public-read-write",
  "authenticated-read",
  "bucket-owner-read",
  "bucket-owner-full-control",
];

const MODE_HEADER = "x-varve-mode";
const GROUP_HEADER = "x-varve-group";

export type ModeChange = Partial<Pick<Ownership, "mode" | "group">>;

export function cannedAclFrom(headers: Fields): CannedAcl | undefined {
  return exactChoice(headers, "x-amz-acl", CANNED_ACLS);
}

function modeFrom(headers: Fields): ModeChange {
  const text = headers.get(MODE_HEADER);
  if (text === undefined) return {};
  const mode = v.safeParse(Mode, text);
  if (mode.success) return { mode: mode.output };
  throw invalidArgument(MODE_HEADER, text, `${MODE_HEADER} must be three octal digits, such as 750.`);
}

/**
 * As with chgrp, callers may name a group that they are in. Any other needs `varve:ChangeOwner`. An empty header
 * removes the group.
 */
function groupFrom({ exchange, caller, headers }: Call, access: AccessRequest): ModeChange {
  const name = headers.get(GROUP_HEADER)?.trim();
  if (name === undefined) return {};
  if (name === "") return { group: null };
  const own = caller.groups.find((group) => group.name.toLowerCase() === name.toLowerCase());
  if (own) return { group: own.name };
  if (!v.is(Name, name)) throw invalidArgument(GROUP_HEADER, name, `${GROUP_HEADER} must be a group's name.`);
  authorize(exchange, caller, { ...access, action: "varve:ChangeOwner" });
  return { group: name };
}

/** The mode and group that a request asks for, or null. */
export function modeChangeFrom(call: Call, access: AccessRequest): ModeChange | null {
  const change = { ...modeFrom(call.headers), ...groupFrom(call, access) };
  if (typeof access.bucket === "object") refuseBlockedGrants(access.bucket, change);
  return Object.keys(change).length > 0 ? change : null;
}

export function newObjectOwnership(call: BucketCall): Ownership {
  const { exchange, caller, access, headers } = call;
  const ownership = ownershipFor(exchange, caller, access, cannedAclFrom(headers));
  const change = modeChangeFrom(call, access);
  if (!change) return ownership;
  // A mode or group can share the object just as an ACL can, so it needs the same permission.
  authorizeModeChange(exchange, caller, {
    ...access,
    action: "s3:PutObjectAcl",
    object: { ownership, tags: [] },
  });
  return changedOwnership(call.bucket, ownership, change);
}

/** The owner, group and mode of `version`, or else of the bucket. Empty if the caller may not read its ACL. */
export function ownershipHeaders(call: BucketCall, version?: Version): Record<string, string> {
  const { bucket, access } = call;
  if (!mayAlso(call, access, version ? "s3:GetObjectAcl" : "s3:GetBucketAcl")) return {};
  const { owner, group, mode } = version ? effectiveOwnership(bucket, version.ownership) : bucket.ownership;
  return { "x-varve-owner": owner.name, ...(group && { [GROUP_HEADER]: group }), [MODE_HEADER]: mode };
}

export function ownerFields({ id, name }: Owner): XmlFields {
  return { ID: id, DisplayName: name };
}
