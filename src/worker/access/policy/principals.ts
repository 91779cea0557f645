// The principals of a bucket policy: parsing them, and matching them against a caller.

import type { Caller } from "../caller.ts";
import { malformed } from "./malformed.ts";

export interface NamedPrincipal {
  kind: "user" | "group" | "role";
  /** A user is named by their name or their id. */
  name: string;
}

/** As `parsePrincipal` returns it, with the name in lower case. */
export type Principal = { kind: "anyone" } | NamedPrincipal;

const ARN = /^arn:aws:iam::[^:]*:(?:root|(user|group|role)\/(.+))$/s;
const NAME = /^[\w+=,.@ -]+$/;

/** The account in an ARN is not looked at: a deployment is one account. */
export function parsePrincipal(place: string, text: string): Principal {
  const lower = text.trim().toLowerCase();
  if (lower === "*") return { kind: "anyone" };
  const arn = ARN.exec(lower);
  const name = arn ? (arn[2] ?? "root") : lower;
  const kind = arn?.[1] === "group" || arn?.[1] === "role" ? arn[1] : "user";
  if (NAME.test(name)) return { kind, name };
  throw malformed(
    place,
    `has "${text}", which is not "*", a user's name or id, or an ARN such as arn:aws:iam:::user/NAME, ` +
      "arn:aws:iam:::group/NAME or arn:aws:iam:::role/NAME",
  );
}

export function includesAnyone(principals: Principal[]): boolean {
  return principals.some(({ kind }) => kind === "anyone");
}

export function isNamedBy(principal: Principal, caller: Caller): boolean {
  if (principal.kind === "anyone" || caller.kind === "anonymous") return false;
  if (principal.kind === "role") return caller.name.toLowerCase() === `role/${principal.name}`;
  const names = principal.kind === "group" ? caller.groups.map(({ name }) => name) : [caller.name, caller.id];
  return names.some((name) => name.toLowerCase() === principal.name);
}
