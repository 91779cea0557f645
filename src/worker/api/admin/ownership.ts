// chown, chgrp and chmod, for buckets and objects.

import type * as v from "valibot";
import { OwnershipChange } from "../../../contract/access.ts";
import type { OwnershipInfo } from "../../../contract/storage.ts";
import { VarveError } from "../../../shared/errors.ts";
import { groupQuery } from "../../access/groups.ts";
import {
  type Action,
  aclsAreOff,
  auditStep,
  authorizeModeChange,
  changedOwnership,
  effectiveOwnership,
  ownerIsEnforced,
  ROOT,
  refuseBlockedGrants,
} from "../../access/index.ts";
import { pathOf } from "../../access/request.ts";
import { userQuery } from "../../access/users.ts";
import { combine, constant, guard, json, type Step, sql } from "../../core/database.ts";
import type { Exchange } from "../../core/exchange.ts";
import { bucketQuery, changeBucketSteps, noSuchBucket } from "../../store/buckets.ts";
import type { Bucket, Ownership, Version } from "../../store/model.ts";
import { noSuchKey, versionQuery } from "../../store/versions.ts";
import { signedIn } from "../caller.ts";
import { parseBody } from "../http.ts";
import { toOwnershipInfo } from "../storage/ownership.ts";
import { unknownName } from "./admin.ts";

type Input = v.InferOutput<typeof OwnershipChange>;

interface Change {
  fields: Partial<Ownership>;
  /** Makes the object inherit its bucket's group and mode again. */
  inherit: boolean;
}

function actionsFor({ key, version_id, owner }: Input): Action[] {
  const onObject = version_id ? "s3:PutObjectVersionAcl" : "s3:PutObjectAcl";
  const sharing = key === undefined ? "s3:PutBucketAcl" : onObject;
  return owner === undefined ? [sharing] : [sharing, "varve:ChangeOwner"];
}

/** Looks up the owner and the group. Call it after authorisation, since its errors reveal which names exist. */
async function resolveChange({ runtime }: Exchange, { key, owner, group, mode }: Input): Promise<Change> {
  if (owner === undefined && group === undefined && mode === undefined) {
    throw new VarveError("InvalidArgument", "Give an owner, a group or a mode.");
  }
  if (mode === null && (key === undefined || group)) {
    throw new VarveError(
      "InvalidArgument",
      "mode: Null is for an object that is to follow its bucket's group and mode.",
    );
  }
  const found = await runtime.db.read(
    combine({
      user: owner ? userQuery(owner) : constant(null),
      group: group ? groupQuery(group) : constant(null),
    }),
  );
  const user = owner?.toLowerCase() === ROOT.name ? ROOT : found.user;
  if (owner && !user) throw unknownName("owner", "user", owner);
  if (group && !found.group) throw unknownName("group", "group", group);
  const fields = {
    ...(user && { owner: { id: user.id, name: user.name } }),
    ...(group !== undefined && { group: found.group?.name ?? null }),
    ...(mode && { mode }),
  };
  return { fields, inherit: mode === null };
}

function changeObject(bucket: Bucket, { ownership }: Version, { fields, inherit }: Change): Ownership {
  if (!inherit) return changedOwnership(bucket, ownership, fields);
  return { ...ownership, ...fields, group: null, mode: "000", inherited: true };
}

function objectSteps(bucket: Bucket, { key, seq, ownership }: Version, changed: Ownership): Step[] {
  const thisVersion = sql`bucket_id = ${bucket.id} AND key = ${key} AND seq = ${seq}`;
  return [
    guard(
      sql`(SELECT json(ownership) FROM versions WHERE ${thisVersion}) = json(${json(ownership)})`,
      () => new VarveError("OperationAborted", "The object was changed meanwhile. Please try again."),
    ),
    sql`UPDATE versions SET ownership = ${json(changed)} WHERE ${thisVersion}`,
  ];
}

export async function changeOwnership(exchange: Exchange): Promise<OwnershipInfo> {
  const { db } = exchange.runtime;
  const { caller, body } = await signedIn(exchange);
  const input = parseBody(OwnershipChange, body);
  const { key, version_id: versionId } = input;
  const { bucket, version } = await db.read(
    combine({
      bucket: bucketQuery(input.bucket),
      version: key === undefined ? constant(null) : versionQuery(input.bucket, { key, versionId }),
    }),
  );
  if (!bucket) throw noSuchBucket(input.bucket);
  const object = version?.contentId ? version : undefined;
  for (const action of actionsFor(input))
    authorizeModeChange(exchange, caller, { action, bucket, key, object, versionId });
  if (key !== undefined && !object) throw noSuchKey(key);

  const change = await resolveChange(exchange, input);
  const { owner = bucket.ownership.owner } = change.fields;
  if (object && ownerIsEnforced(bucket) && owner.id !== bucket.ownership.owner.id) {
    throw aclsAreOff(bucket, "Every object in it belongs to its owner.");
  }
  refuseBlockedGrants(bucket, change.fields);
  const changed = object ? changeObject(bucket, object, change) : { ...bucket.ownership, ...change.fields };
  const view = toOwnershipInfo(effectiveOwnership(bucket, changed));
  const target = pathOf({ bucket, key });
  await db.commit([
    ...(object
      ? objectSteps(bucket, object, changed)
      : changeBucketSteps(bucket, { ownership: change.fields })),
    auditStep(exchange, caller, { kind: "change", action: "ownership.update", target, detail: { ...view } }),
  ]);
  return view;
}
