import type { Rule } from "../../src/contract/access.ts";
import {
  type AccessRequest,
  type Action,
  type Caller,
  decide,
  type Origin,
} from "../../src/worker/access/index.ts";
import type { Bucket, BucketConfig, Ownership } from "../../src/worker/store/model.ts";

export const ORIGIN: Origin = { clientIp: "192.0.2.7", secure: true, request: { headers: new Headers() } };

export function allow(actions: string, ...resources: string[]): Rule {
  return { effect: "Allow", actions: actions.split(" "), resources };
}

export function deny(actions: string, ...resources: string[]): Rule {
  return { ...allow(actions, ...resources), effect: "Deny" };
}

export function user(name: string, rules: Rule[] = [], groups: Record<string, Rule[]> = {}): Caller {
  const memberships = Object.entries(groups).map(([name, rules]) => ({ name, rules }));
  return { kind: "user", id: `id-${name}`, name, rules, groups: memberships };
}

export function ownedBy(name: string, more: Partial<Ownership> = {}): Ownership {
  return { owner: { id: `id-${name}`, name }, group: null, mode: "700", acl: "private", ...more };
}

/** Called `b`, and owned by `olga`. */
export function bucket(config: BucketConfig = {}, ownership: Partial<Ownership> = {}): Bucket {
  return { id: 1, name: "b", createdAt: 0, versioning: null, config, ownership: ownedBy("olga", ownership) };
}

/** Each statement allows anyone s3:GetObject on all of `b`, but for what it says itself. */
export function policy(...statements: object[]) {
  const usual = { Effect: "Allow", Principal: "*", Action: "s3:GetObject", Resource: "arn:aws:s3:::b/*" };
  return JSON.stringify({
    Version: "2012-10-17",
    Statement: statements.map((more) => ({ ...usual, ...more })),
  });
}

export function may(caller: Caller, action: Action, request: Partial<AccessRequest> = {}, origin = ORIGIN) {
  return decide(origin, caller, { action, bucket: bucket(), ...request }).allowed;
}
