// The question that the evaluator answers, and the statements it answers from.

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
  /** The version or upload at `key`. Null says that it was looked for and is missing or a delete marker. */
  object?: { ownership: Ownership; tags: Tag[] } | null | undefined;

  // The rest is for the conditions of bucket policies.
  versionId?: string | undefined;
  delimiter?: string | undefined;
  maxKeys?: number | undefined;
  /** The tags that the request sets. */
  tags?: Tag[] | undefined;
  /** The retention and legal hold that the request sets. */
  lock?: LockChange | undefined;
  /** Stands in for the request's own, when `x-amz-*` values come in a form or a presigned URL. */
  headers?: { get(name: string): string | null | undefined } | undefined;
}

export interface Question {
  origin: Origin;
  caller: Caller;
  request: AccessRequest;
}

/** A grant or a refusal that is known to be meant for the caller. Every way of granting comes down to these. */
export interface Statement {
  effect: "Allow" | "Deny";
  source: StatementSource;
  actions: readonly Action[];
  /** Matched against `bucket/key`. An action on the bucket itself needs one that covers all its keys. */
  resources: readonly Glob[];
  /** The statement is about everything but its resources. */
  excepting?: boolean;
  /** It is meant for anyone, so it does not make the bucket one of the caller's own. */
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
