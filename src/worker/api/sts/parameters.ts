// The parameters of an STS request, which come as a form or in the query.

import * as v from "valibot";
import { SESSION_SECONDS } from "../../../contract/roles.ts";
import { VarveError } from "../../../shared/errors.ts";
import { parseSessionPolicy } from "../../access/policy/parse.ts";
import { ACCOUNT } from "../../access/roles.ts";
import { queryPairs } from "../../core/address.ts";
import { fromUtf8 } from "../../core/bytes.ts";

export type Parameters = Record<string, string>;

/** AWS's limits. */
const MAX_POLICY_LENGTH = 2048;
const MAX_TOKEN_LENGTH = 20_000;

/** Parameters that are ignored. No rule or policy can test them, so ignoring them changes no decision. */
const WITHOUT_EFFECT = /^(Version|ExternalId|SourceIdentity|Tags|TransitiveTagKeys)(\.|$)/;

const ARN = /^arn:aws[a-z-]*:iam::([\w-]{0,64}):(root|(?:role|user)\/.{1,128})$/;

const Arn = v.pipe(
  v.string(),
  v.trim(),
  v.regex(ARN, `Expected an ARN such as arn:aws:iam::${ACCOUNT}:role/ci`),
  v.transform((text) => {
    const [, account, resource = ""] = ARN.exec(text) ?? [];
    const role = resource.startsWith("role/") ? resource.slice("role/".length) : null;
    return { account: account || ACCOUNT, resource, role };
  }),
);

/**
 * Validates the policy and drops its white space. It validates first, since `JSON.parse` would hide a repeated
 * name.
 */
function compactPolicy(text: string): string {
  parseSessionPolicy(text);
  return JSON.stringify(JSON.parse(text.trim()));
}

const SESSION = {
  RoleSessionName: v.optional(
    v.pipe(
      v.string(),
      v.trim(),
      v.regex(/^[\w+=,.@-]{2,64}$/, "Expected 2 to 64 letters, digits and _+=,.@-"),
    ),
    "session",
  ),
  DurationSeconds: v.optional(
    v.pipe(
      v.string(),
      v.digits("Expected a whole number"),
      v.transform(Number),
      v.minValue(SESSION_SECONDS.min, `Expected at least ${SESSION_SECONDS.min}`),
    ),
  ),
  Policy: v.optional(
    v.pipe(
      v.string(),
      v.transform(compactPolicy),
      v.maxLength(MAX_POLICY_LENGTH, `Expected at most ${MAX_POLICY_LENGTH} characters, not counting blanks`),
    ),
  ),
};

/**
 * Unknown parameters are refused: ignoring `PolicyArns` or a misspelt `Policy` would grant more than was asked
 * for.
 */
export const AssumeRole = v.strictObject({ ...SESSION, RoleArn: v.optional(Arn) });
export const AssumeRoleWithWebIdentity = v.strictObject({
  ...SESSION,
  RoleArn: Arn,
  WebIdentityToken: v.pipe(
    v.string(),
    v.trim(),
    v.maxLength(MAX_TOKEN_LENGTH, `Expected at most ${MAX_TOKEN_LENGTH} characters`),
  ),
});

export type SessionParameters = v.InferOutput<typeof AssumeRole>;

export function readParameters(rawQuery: string, body: Uint8Array): Parameters {
  const found = new Map<string, string>();
  for (const [name, value] of [...queryPairs(rawQuery), ...queryPairs(fromUtf8(body))]) {
    if (found.has(name)) throw new VarveError("InvalidArgument", `${name} is given twice.`);
    // SDKs send an empty list as its name alone.
    if (!WITHOUT_EFFECT.test(name) && !(name === "PolicyArns" && value === "")) found.set(name, value);
  }
  return Object.fromEntries(found);
}
