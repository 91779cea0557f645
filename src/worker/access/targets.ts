// A target's secret, and who may point a bucket at it.

import { VarveError } from "../../shared/errors.ts";
import type { Target } from "../store/targets/records.ts";
import type { Caller } from "./caller.ts";
import { isAdmin } from "./evaluate.ts";
import { Glob } from "./glob.ts";
import type { Origin } from "./request.ts";
import { type MasterKeys, openSecret, type SealedSecret } from "./sealing.ts";

/** What a target's secret is bound to. It is the name, which unlike the id is the same in every deployment. */
export function targetBinding(name: string): string {
  return `target ${name}`;
}

export function sealedSecretOf({ name, sealedSecret }: Pick<Target, "name" | "sealedSecret">): SealedSecret {
  return { boundTo: targetBinding(name), sealed: sealedSecret };
}

export function openTargetSecret(keys: MasterKeys, { name, sealedSecret }: Target): string {
  if (sealedSecret !== "") return openSecret(keys, sealedSecret, targetBinding(name));
  throw new VarveError(
    "InvalidConfiguration",
    `The target ${name} was imported without its secret. Give it one.`,
  );
}

/** Whether the caller may point the bucket at the target. They also need the permission to configure the bucket. */
export function mayUseTarget(origin: Origin, caller: Caller, { settings }: Target, bucket: string): boolean {
  return settings.buckets.some((pattern) => Glob.parse(pattern).matches(bucket)) || isAdmin(origin, caller);
}
