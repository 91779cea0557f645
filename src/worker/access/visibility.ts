// Which keys a listing may show to a caller. listing.ts filters pages with it.

import type { Action } from "../../contract/actions.ts";
import type { Bucket } from "../store/model.ts";
import type { Caller } from "./caller.ts";
import { isAdmin, mayUseBucket } from "./evaluate.ts";
import type { AccessRequest, Origin, Statement } from "./request.ts";
import { appliesToAction, covers, matches, reaches, statementsFor } from "./statements.ts";

export interface ListingRequest extends AccessRequest {
  action: Extract<Action, `s3:ListBucket${string}`>;
  bucket: Bucket;
}

export class Visibility {
  readonly bucket: Bucket;
  readonly #base: string;
  readonly #allows: Statement[];
  readonly #denials: Statement[];

  constructor(origin: Origin, caller: Caller, request: ListingRequest) {
    const { bucket, action } = request;
    const statements = statementsFor(caller, { action, bucket }).filter((statement) =>
      appliesToAction(statement, { origin, caller, request }, action),
    );
    this.bucket = bucket;
    this.#base = `${bucket.name}/`;
    this.#allows = statements.filter(({ effect }) => effect === "Allow");
    this.#denials = statements.filter(({ effect }) => effect === "Deny");
  }

  shows(key: string): boolean {
    const applies = (statement: Statement): boolean => matches(statement, this.#base + key);
    return this.#allows.some(applies) && !this.#denials.some(applies);
  }

  /** Whether all, some or none of the possible keys under `prefix` are visible. When unsure it says "some". */
  under(prefix: string): "all" | "some" | "none" {
    const path = this.#base + prefix;
    const covering = (statement: Statement): boolean => covers(statement, path);
    const reaching = (statement: Statement): boolean => reaches(statement, path);
    if (this.#denials.some(covering) || !this.#allows.some(reaching)) return "none";
    return this.#allows.some(covering) && !this.#denials.some(reaching) ? "all" : "some";
  }

  /** Every key that is shown starts with one of these. */
  roots(): string[] {
    return this.#allows
      .flatMap(({ resources }) => resources)
      .filter((glob) => glob.reaches(this.#base))
      .map(({ head }) => head.slice(this.#base.length));
  }
}

/** Whether the caller could learn from a listing that `key` exists. */
export function maySeeKey(origin: Origin, caller: Caller, bucket: Bucket, key: string): boolean {
  return new Visibility(origin, caller, { action: "s3:ListBucket", bucket, key }).shows(key);
}

/**
 * Whether the caller may see the bucket's stats. Stats reveal something about every key, so they are for admins,
 * and for callers who may list the whole bucket and have a grant in it that is not public.
 */
export function maySeeStats(origin: Origin, caller: Caller, bucket: Bucket): boolean {
  if (isAdmin(origin, caller)) return true;
  const visibility = new Visibility(origin, caller, { action: "s3:ListBucket", bucket });
  return visibility.under("") === "all" && mayUseBucket(origin, caller, bucket);
}
