// The evaluator's input: what is asked, by whom and from where, and the statements that it is decided by.

import type { StatementSource } from "../../contract/access.ts";
import type { Action } from "../../contract/actions.ts";
import type { Bucket, Ownership, Tag } from "../store/model.ts";
import type { LockChange } from "../store/retention.ts";
import type { Caller } from "./caller.ts";
import type { Glob } from "./glob.ts";

/** Where a request comes from. An `Exchange` is one. */
export interface Origin {
  clientIp: string;
  secure: boolean;
  request: { headers: Headers };
}

export interface AccessRequest {
  action: Action;
  /** Only the name, if the bucket does not exist. Left out for actions on the deployment. */
  bucket?: Bucket | string | undefined;
  /** The object's key, or the prefix of a listing. */
  key?: string | undefined;
  /**
   * The version or upload at `key`. Null if it is missing or a delete marker, and undefined if it was not looked
   * up.
   */
  object?: { ownership: Ownership; tags: Tag[] } | null | undefined;

  // The rest is for the conditions of bucket policies.
  versionId?: string | undefined;
  delimiter?: string | undefined;
  maxKeys?: number | undefined;
  /** The tags that the request sets. */
  tags?: Tag[] | undefined;
  /** The retention and legal hold that the request sets. */
  lock?: LockChange | undefined;
  /** Replaces the request's headers when the `x-amz-*` values come in a form or a presigned URL. */
  headers?: { get(name: string): string | null | undefined } | undefined;
}

export interface Question {
  origin: Origin;
  caller: Caller;
  request: AccessRequest;
}

/** An Allow or a Deny whose principal is already known to match the caller. Every kind of grant becomes these. */
export interface Statement {
  effect: "Allow" | "Deny";
  source: StatementSource;
  actions: readonly Action[];
  /** Matched against `bucket/key`. An action on the bucket itself needs one that covers all its keys. */
  resources: readonly Glob[];
  /** True for NotResource: the statement applies to everything except its resources. */
  excepting?: boolean;
  /**
   * True if it applies to anyone and does not name the caller. It then does not put the bucket in their
   * ListBuckets.
   */
  isPublic?: boolean;
  condition?: (question: Question) => boolean;
}

export function bucketNameOf({ bucket }: Pick<AccessRequest, "bucket">): string {
  return typeof bucket === "object" ? bucket.name : (bucket ?? "");
}

/** `bucket/key`, `bucket`, or nothing for the deployment. */
export function pathOf(request: Pick<AccessRequest, "bucket" | "key">): string {
  return request.key === undefined ? bucketNameOf(request) : `${bucketNameOf(request)}/${request.key}`;
}
