import type { Caller } from "../caller.ts";
import { malformed } from "./malformed.ts";

export interface NamedPrincipal {
  kind: "user" | "group";
  /** A user is named by their name or their id. */
  name: string;
}

/** Its name is in lower case. */
export type Principal = { kind: "anyone" } | NamedPrincipal;

const ARN = /^arn:aws:iam::[^:]*:(?:root|(user|group)\/(.+))$/s;
const NAME = /^[\w+=,.@ -]+$/;

/** The account in an ARN is not looked at: a deployment is one account. */
export function parsePrincipal(place: string, text: string): Principal {
  const lower = text.trim().toLowerCase();
  if (lower === "*") return { kind: "anyone" };
  const arn = ARN.exec(lower);
  const name = arn ? (arn[2] ?? "root") : lower;
  if (NAME.test(name)) return { kind: arn?.[1] === "group" ? "group" : "user", name };
  throw malformed(
    place,
    `has "${text}", which is not "*", a user's name or id, or an ARN such as arn:aws:iam:::user/NAME or ` +
      "arn:aws:iam:::group/NAME",
  );
}

export function includesAnyone(principals: Principal[]): boolean {
  return principals.some(({ kind }) => kind === "anyone");
}

export function isNamedBy(principal: Principal, caller: Caller): boolean {
  if (principal.kind === "anyone" || caller.kind === "anonymous") return false;
  const names = principal.kind === "group" ? caller.groups.map(({ name }) => name) : [caller.name, caller.id];
  return names.some((name) => name.toLowerCase() === principal.name);
}
