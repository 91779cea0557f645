// Checks a POST form against its policy, which says what the form's signer allows. Every condition must hold, and
// every field must be covered by a condition.

import * as v from "valibot";
import { VarveError } from "../../../shared/errors.ts";
import { decodeText } from "../../../shared/text.ts";
import { fromBase64 } from "../../core/bytes.ts";
import { type Fields, listItems } from "../fields.ts";

export interface SizeRange {
  min: number;
  max: number;
}

const TIME = /^\d{4}-\d\d-\d\dT[\d:.]{5,18}(Z|[+-]\d\d:?\d\d)$/;

const Scalar = v.pipe(v.union([v.string(), v.number()]), v.transform(String));
const Size = v.pipe(Scalar, v.digits(), v.transform(Number));
const FieldName = v.pipe(
  v.string(),
  v.startsWith("$"),
  v.transform((name) => name.slice(1)),
);
const operator = <Word extends string>(...words: Word[]): v.GenericSchema<string, Word> =>
  v.pipe(v.string(), v.toLowerCase(), v.picklist(words));

const Condition = v.union(
  [
    v.strictTuple([operator("eq", "starts-with"), FieldName, Scalar]),
    v.strictTuple([operator("content-length-range"), Size, Size]),
    v.pipe(
      v.custom((input) => !Array.isArray(input)),
      v.record(v.string(), Scalar),
      v.minEntries(1),
    ),
  ],
  'must be {"field": value}, ["eq" or "starts-with", "$field", value] or ["content-length-range", min, max]',
);

const Policy = v.object({
  expiration: v.pipe(v.string(), v.regex(TIME, "must be a time such as 2030-01-01T00:00:00Z")),
  conditions: v.array(Condition),
});

/** Fields that need no condition. A checksum can only make an upload fail. */
const EXEMPT = /^(awsaccesskeyid|signature|x-amz-signature|policy|bucket)$|^x-ignore-|^x-amz-checksum-/;

function invalidPolicy(reason: string, cause?: unknown): VarveError {
  return new VarveError("InvalidPolicyDocument", `Invalid policy: ${reason}.`, { cause });
}

function denied(reason: string): VarveError {
  return new VarveError("AccessDenied", `Invalid according to Policy: ${reason}`);
}

function parseJson(text: string): unknown {
  try {
    // Policies have one escape that JSON lacks, `\$`.
    return JSON.parse(text.replace(/\\(.)/g, (pair, char) => (char === "$" ? char : pair)));
  } catch (cause) {
    throw invalidPolicy("it is not the base64 of JSON", cause);
  }
}

function parsePolicy(encoded: string): v.InferOutput<typeof Policy> {
  const result = v.safeParse(Policy, parseJson(decodeText(fromBase64(encoded), "The policy")));
  if (result.success) return result.output;
  const [issue] = result.issues;
  throw invalidPolicy(`${v.getDotPath(issue) ?? "the document"}: ${issue.message}`);
}

function holds(kind: "eq" | "starts-with", name: string, wanted: string, value: string): boolean {
  if (kind === "eq") return value === wanted;
  // If Content-Type lists several types, browsers use the last, so each one must match.
  const values = name === "content-type" ? [value, ...listItems(value)] : [value];
  return values.every((each) => each.startsWith(wanted));
}

/** `fields` includes the bucket. Returns the sizes that the file may have. */
export function checkPolicy(encoded: string, fields: Fields): SizeRange {
  const { expiration, conditions } = parsePolicy(encoded);
  if (!(Date.parse(expiration) > Date.now())) throw denied("Policy expired.");

  const size = { min: 0, max: Number.POSITIVE_INFINITY };
  const covered = new Set<string>();
  const check = (kind: "eq" | "starts-with", field: string, wanted: string): void => {
    const name = field.toLowerCase();
    covered.add(name);
    if (holds(kind, name, wanted, fields.get(name) ?? "")) return;
    throw denied(`Policy Condition failed: ${JSON.stringify([kind, `$${field}`, wanted])}`);
  };
  for (const condition of conditions) {
    if (!Array.isArray(condition)) {
      for (const [field, wanted] of Object.entries(condition)) check("eq", field, wanted);
    } else if (condition[0] === "content-length-range") {
      size.min = Math.max(size.min, condition[1]);
      size.max = Math.min(size.max, condition[2]);
    } else {
      check(...condition);
    }
  }
  if (!covered.has("bucket")) throw denied("The policy has no condition on the bucket.");
  const extra = [...fields.keys()].filter((name) => !covered.has(name) && !EXEMPT.test(name));
  if (extra.length > 0) throw denied(`Extra input fields: ${extra.join(", ")}`);
  return size;
}
