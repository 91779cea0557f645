// Parses a bucket policy or a session policy in AWS's JSON. Anything that is not understood is refused, since
// ignoring it could allow more than was meant.

import { ACTION_NAMES, type Action } from "../../../contract/actions.ts";
import { messageOf } from "../../../shared/errors.ts";
import { KiB, utf8 } from "../../core/bytes.ts";
import { affectedBy, expandAction } from "../actions.ts";
import { Glob, unknownVariable } from "../glob.ts";
import { KNOWN_VARIABLES } from "../rules.ts";
import { type Condition, parseCondition } from "./conditions.ts";
import { fieldsOf, findRepeatedName, oneOf, textsOf } from "./json.ts";
import { malformed } from "./malformed.ts";
import { includesAnyone, type Principal, parsePrincipal } from "./principals.ts";

/** AWS's limit. */
const MAX_POLICY_BYTES = 20 * KiB;

/** A statement without its principals. A session policy consists of these. */
export interface Permission {
  sid: string | undefined;
  effect: "Allow" | "Deny";
  actions: Action[];
  /** Patterns over `bucket/key`, without `arn:aws:s3:::`. */
  resources: string[];
  notResource: boolean;
  conditions: Condition[];
}

export interface PolicyStatement extends Permission {
  principals: Principal[];
  notPrincipal: boolean;
  /** As S3 defines it: it allows anyone, and no condition narrows that to named users or networks. */
  isPublic: boolean;
}

const VERSIONS = ["2012-10-17", "2008-10-17"];
const ELEMENTS = ["Principal", "Action", "Resource"].flatMap((name) => [name, `Not${name}`]);
export const POLICY_FIELDS = ["Version", "Id", "Statement"];
export const STATEMENT_FIELDS = ["Sid", "Effect", "Condition", ...ELEMENTS];
const S3_ACTIONS = ACTION_NAMES.filter((action) => action.startsWith("s3:"));
const ARN_START = /^arn:aws:s3:::/i;

function checkVariables(place: string, text: string): string {
  const unknown = unknownVariable(text, KNOWN_VARIABLES);
  if (unknown) throw malformed(place, `uses ${unknown}; the variables are aws:username and aws:userid`);
  return text;
}

function readPrincipals(place: string, value: unknown): Principal[] {
  if (typeof value === "string" && value.trim() === "*") return [{ kind: "anyone" }];
  const lists = [...fieldsOf(place, value, ["AWS", "CanonicalUser"]).values()];
  if (lists.length === 0) throw malformed(place, "names nobody");
  return lists.flatMap((list) => textsOf(place, list)).map((text) => parsePrincipal(place, text));
}

function readActions(place: string, value: unknown): Action[] {
  return textsOf(place, value).flatMap((text) => {
    const pattern = text.trim();
    const actions = /^(\*$|s3:)/i.test(pattern) ? expandAction(pattern) : [];
    if (actions.length === 0) throw malformed(place, `has "${text}", which is not an S3 action of Varve`);
    return actions;
  });
}

/** Each resource must lie in the named bucket. With null, as for a session policy, any bucket is accepted. */
function readResources(place: string, value: unknown, bucketName: string | null): string[] {
  return textsOf(place, value).map((text) => {
    const arn = text.trim();
    const pattern = checkVariables(place, arn.replace(ARN_START, ""));
    const [bucket = ""] = pattern.split("/");
    const fits = bucketName === null ? /^[^/A-Z]+$/.test(bucket) : Glob.parse(bucket).matches(bucketName);
    if (arn === "*" || (pattern !== arn && fits)) return pattern;
    const wanted = `arn:aws:s3:::${bucketName ?? "bucket"}`;
    throw malformed(place, `has "${text}", which is neither ${wanted} nor inside it`);
  });
}

function readConditions(place: string, value: unknown = {}): Condition[] {
  return [...fieldsOf(place, value)].flatMap(([operator, block]) => {
    const keys = [...fieldsOf(`${place}.${operator}`, block)];
    if (keys.length === 0) throw malformed(`${place}.${operator}`, "tests nothing");
    return keys.map(([key, wanted]) => {
      const values = textsOf(`${place}.${operator}.${key}`, wanted, { anyScalar: true });
      return parseCondition(
        place,
        operator,
        key,
        values.map((text) => checkVariables(place, text)),
      );
    });
  });
}

function readPermission(place: string, fields: Map<string, unknown>, bucketName: string | null): Permission {
  const sid = fields.get("Sid");
  if (sid !== undefined && typeof sid !== "string") throw malformed(`${place}.Sid`, "must be text");
  const word = fields.get("Effect");
  const effect = (["Allow", "Deny"] as const).find(
    (name) => typeof word === "string" && name.toLowerCase() === word.trim().toLowerCase(),
  );
  if (!effect) throw malformed(`${place}.Effect`, 'must be "Allow" or "Deny"');

  const action = oneOf(place, fields, "Action");
  const resource = oneOf(place, fields, "Resource");
  const written = readActions(action.place, action.value);
  const named = action.negated ? written : affectedBy(effect, written);
  return {
    sid,
    effect,
    actions: S3_ACTIONS.filter((name) => named.includes(name) !== action.negated),
    resources: readResources(resource.place, resource.value, bucketName),
    notResource: resource.negated,
    conditions: readConditions(`${place}.Condition`, fields.get("Condition")),
  };
}

function readStatement(place: string, value: unknown, bucketName: string): PolicyStatement {
  const fields = fieldsOf(place, value, STATEMENT_FIELDS);
  const permission = readPermission(place, fields, bucketName);
  const { effect, conditions } = permission;
  const principal = oneOf(place, fields, "Principal");
  if (principal.negated && effect === "Allow") {
    throw malformed(place, "allows with NotPrincipal, which would let in every anonymous caller");
  }
  const principals = readPrincipals(principal.place, principal.value);
  return {
    ...permission,
    principals,
    notPrincipal: principal.negated,
    isPublic:
      effect === "Allow" && includesAnyone(principals) && !conditions.some(({ limitedTo }) => limitedTo),
  };
}

function readJson(text: string): unknown {
  if (utf8(text).length > MAX_POLICY_BYTES) {
    throw malformed("The policy", `is longer than ${MAX_POLICY_BYTES} bytes`);
  }
  let document: unknown;
  try {
    document = JSON.parse(text.trim());
  } catch (error) {
    throw malformed("The policy", `is not JSON: ${messageOf(error)}`);
  }
  const repeated = findRepeatedName(text);
  if (repeated) throw malformed("The policy", `has ${repeated} twice in one object, and one would be lost`);
  return document;
}

function readStatements<T>(text: string, read: (place: string, value: unknown) => T): T[] {
  const fields = fieldsOf("The policy", readJson(text), POLICY_FIELDS);
  const version = fields.get("Version") ?? VERSIONS[0];
  if (typeof version !== "string" || !VERSIONS.includes(version.trim())) {
    throw malformed("Version", `must be ${VERSIONS.join(" or ")}`);
  }
  const statements = [fields.get("Statement") ?? []].flat();
  if (statements.length === 0) throw malformed("The policy", "has no Statement");
  return statements.map((statement, index) => read(`Statement[${index}]`, statement));
}

/** Throws `MalformedPolicy`, with the place and the cause. */
export function parsePolicy(text: string, bucketName: string): PolicyStatement[] {
  return readStatements(text, (place, value) => readStatement(place, value, bucketName));
}

/** As `parsePolicy`, but the statements have no principal and may name any bucket. */
export function parseSessionPolicy(text: string): Permission[] {
  const known = STATEMENT_FIELDS.filter((name) => !name.endsWith("Principal"));
  return readStatements(text, (place, value) => readPermission(place, fieldsOf(place, value, known), null));
}
