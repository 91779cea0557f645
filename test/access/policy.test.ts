import { describe, expect, test } from "vitest";
import { ANONYMOUS, decide, parsePolicy, policyIsPublic, ROOT } from "../../src/worker/access/index.ts";
import { bucket, may, ORIGIN, ownedBy, policy, user } from "./support.ts";

const ann = user("ann", [], { team: [] });
const USER_NAME = "$".concat("{aws:username}");

function under(...statements: object[]) {
  return { bucket: bucket({ policy: policy(...statements) }), key: "k" };
}

describe("principals", () => {
  const callers = [ann, user("bob"), ANONYMOUS];

  test.each([
    ["*", [true, true, true]],
    [{ AWS: "*" }, [true, true, true]],
    [{ AWS: "arn:aws:iam:::user/Ann" }, [true, false, false]],
    [{ AWS: ["arn:aws:iam::123456789012:user/ann", "bob"] }, [true, true, false]],
    [{ AWS: "arn:aws:iam:::group/team" }, [true, false, false]],
    [{ AWS: "arn:aws:iam::123456789012:root" }, [false, false, false]],
    [{ CanonicalUser: "id-bob" }, [false, true, false]],
  ])("%j", (Principal, expected) => {
    expect(callers.map((caller) => may(caller, "s3:GetObject", under({ Principal })))).toEqual(expected);
  });

  test("NotPrincipal denies everyone else, root too", () => {
    const request = under({}, { Effect: "Deny", Principal: undefined, NotPrincipal: { AWS: "ann" } });
    expect([...callers, ROOT].map((caller) => may(caller, "s3:GetObject", request))).toEqual([
      true,
      false,
      false,
      false,
    ]);
  });
});

test.each([
  { Resource: `arn:aws:s3:::b/${USER_NAME}/*` },
  { Action: "s3:ListBucket", Resource: "*", Condition: { StringLike: { "s3:prefix": `${USER_NAME}/*` } } },
])("an anonymous caller has no name, and so no folder, in %j", (statement) => {
  const action = statement.Action ?? "s3:GetObject";
  expect(may(ann, action, { ...under(statement), key: "ann/k" })).toBe(true);
  expect(may(ANONYMOUS, action, { ...under(statement), key: "anonymous/k" })).toBe(false);
});

test.each([
  ["if-none-match", "*", true],
  ["if-none-match", '"any-other-etag"', false],
  ["if-none-match", "", false],
  ["if-match", '"etag"', true],
  ["if-match", ",", false],
])("a policy that demands %s takes %j: %s", (name, value, expected) => {
  const request = under({ Action: "s3:PutObject", Condition: { Null: { [`s3:${name}`]: false } } });
  expect(may(ann, "s3:PutObject", { ...request, headers: new Map([[name, value]]) })).toBe(expected);
});

test("NotAction and NotResource mean everything else", () => {
  const request = under({
    Action: undefined,
    NotAction: "s3:Delete*",
    Resource: undefined,
    NotResource: "arn:aws:s3:::b/x/*",
  });
  expect(may(ann, "s3:PutObject", request)).toBe(true);
  expect(may(ann, "s3:DeleteObject", request)).toBe(false);
  expect(may(ann, "s3:PutObject", { ...request, key: "x/y" })).toBe(false);
});

test("an action on the bucket needs the bucket's own ARN, and never reaches beyond S3", () => {
  const onObjects = under({ Action: "*" });
  const onBucket = under({ Action: "*", Resource: "arn:aws:s3:::b" });
  expect([may(ann, "s3:ListBucket", onObjects), may(ann, "s3:DeleteBucket", onObjects)]).toEqual([
    false,
    false,
  ]);
  expect([may(ann, "s3:ListBucket", onBucket), may(ann, "s3:DeleteBucket", onBucket)]).toEqual([true, true]);
  expect([may(ann, "s3:GetObject", onBucket), may(ann, "varve:ChangeOwner", onBucket)]).toEqual([
    false,
    false,
  ]);
});

test("a variable in a resource is the caller's name", () => {
  const request = under({ Resource: `arn:aws:s3:::b/${USER_NAME}/*` });
  expect(["ann/k", "bob/k"].map((key) => may(ann, "s3:GetObject", { ...request, key }))).toEqual([
    true,
    false,
  ]);
});

test("a decision names the statement", () => {
  const request = under({}, { Sid: "NoBob", Effect: "Deny", Principal: { AWS: "bob" } });
  expect(decide(ORIGIN, user("bob"), { action: "s3:GetObject", ...request }).decidedBy).toMatchObject({
    kind: "bucket-policy",
    name: "NoBob",
    index: 1,
  });
});

describe("conditions", () => {
  const request = {
    object: { ownership: ownedBy("olga"), tags: [["Level", "public"]] },
    tags: [
      ["a", "1"],
      ["b", "2"],
    ],
    maxKeys: 10,
    headers: new Headers({ "x-amz-acl": "public-read", "x-amz-copy-source": "/src/%70ublic/a+b" }),
  };

  test.each([
    ["StringEquals", "s3:x-amz-acl", ["private", "public-read"], true],
    ["StringEquals", "s3:x-amz-acl", "Public-Read", false],
    ["StringEqualsIgnoreCase", "S3:X-Amz-Acl", "Public-Read", true],
    ["StringNotEquals", "s3:x-amz-acl", ["private", "public-read"], false],
    ["StringNotEqualsIgnoreCase", "s3:x-amz-acl", "PRIVATE", true],
    ["StringLike", "s3:x-amz-copy-source", "src/public/a+?", true],
    ["StringNotLike", "s3:x-amz-acl", "public*", false],
    ["StringEquals", "aws:username", USER_NAME, true],
    ["ArnLike", "aws:PrincipalArn", "arn:aws:iam::*:user/a*", true],
    ["ArnNotEquals", "aws:PrincipalArn", "arn:aws:iam:::user/ann", false],
    ["StringEquals", "aws:Referer", "x", false],
    ["StringNotEquals", "aws:Referer", "x", true],
    ["StringEqualsIfExists", "aws:Referer", "x", true],
    ["StringEqualsIfExists", "s3:x-amz-acl", "private", false],
    ["Null", "aws:Referer", "true", true],
    ["Null", "s3:x-amz-acl", true, false],
    ["Null", "s3:x-amz-acl", "false", true],
    ["Bool", "aws:SecureTransport", "false", false],
    ["Bool", "aws:SecureTransport", true, true],
    ["IpAddress", "aws:SourceIp", ["2001:db8::/32", "192.0.2.0/24"], true],
    ["IpAddress", "aws:SourceIp", "192.0.2.8", false],
    ["NotIpAddress", "aws:SourceIp", ["10.0.0.0/8", "::/0"], true],
    ["NumericLessThanEquals", "s3:max-keys", 10, true],
    ["NumericGreaterThan", "s3:max-keys", "10", false],
    ["NumericNotEquals", "s3:max-keys", "9", true],
    ["DateGreaterThan", "aws:CurrentTime", "2020-01-01T00:00:00Z", true],
    ["DateLessThan", "aws:EpochTime", "2020-01-01", false],
    ["StringEquals", "s3:ExistingObjectTag/Level", "public", true],
    ["StringEquals", "s3:ExistingObjectTag/level", "public", false],
    ["StringEquals", "s3:RequestObjectTag/b", "2", true],
    ["ForAllValues:StringEquals", "s3:RequestObjectTagKeys", ["a", "b", "c"], true],
    ["ForAllValues:StringEquals", "s3:RequestObjectTagKeys", ["a"], false],
    ["ForAllValues:StringEquals", "aws:Referer", "x", true],
    ["ForAnyValue:StringEquals", "s3:RequestObjectTagKeys", ["a"], true],
    ["ForAnyValue:StringNotEquals", "s3:RequestObjectTagKeys", ["a"], true],
    ["ForAnyValue:StringNotEquals", "aws:Referer", "x", false],
  ])("%s %s %j: %s", (operator, key, value, expected) => {
    const Condition = { [operator]: { [key]: value } };
    expect(may(ann, "s3:GetObject", { ...under({ Condition }), ...request })).toBe(expected);
  });

  test("all must hold", () => {
    const Condition = {
      Bool: { "aws:SecureTransport": "true" },
      IpAddress: { "aws:SourceIp": "192.0.2.0/24" },
    };
    const from = (more: object) => may(ann, "s3:GetObject", under({ Condition }), { ...ORIGIN, ...more });
    expect([
      from({ clientIp: "::ffff:192.0.2.1" }),
      from({ secure: false }),
      from({ clientIp: "::1" }),
    ]).toEqual([true, false, false]);
  });

  test("s3:prefix narrows a listing", () => {
    const Condition = { StringLike: { "s3:prefix": "public/*" } };
    const request = under({ Action: "s3:ListBucket", Resource: "arn:aws:s3:::b", Condition });
    expect(["public/", "", "private/"].map((key) => may(ann, "s3:ListBucket", { ...request, key }))).toEqual([
      true,
      false,
      false,
    ]);
  });
});

test.each(
  [
    ["{", /not JSON/],
    ["[]", /must be a JSON object/],
    ['{"Statement": []}', /no Statement/],
    ['{"Version": "2020-01-01", "Statement": {}}', /Version must be/],
    [policy({ Sid: "x".repeat(21_000) }), /longer than 20480 bytes/],
    [policy({}).replace('"Effect"', '"Effect":"Deny","Effect"'), /"Effect" twice/],
    [policy({ effect: "Deny" }), /Effect twice/],
    [policy({}, { Conditions: {} }), /Statement\[1\] has "Conditions"/],
    [policy({ Effect: "Permit" }), /Effect must be/],
    [policy({ Principal: undefined }), /either Principal or NotPrincipal/],
    [policy({ NotAction: "s3:PutObject" }), /either Action or NotAction/],
    [policy({ Principal: undefined, NotPrincipal: { AWS: "ann" } }), /allows with NotPrincipal/],
    [policy({ Principal: { Service: "cloudfront.amazonaws.com" } }), /has "Service"/],
    [policy({ Principal: { AWS: "arn:aws:iam::1:policy/x" } }), /policy\/x/],
    [policy({ Principal: { AWS: "arn:aws:iam:::user/*" } }), /user\/\*/],
    [policy({ Action: "s3:GetObjekt" }), /GetObjekt/],
    [policy({ Action: "varve:Admin" }), /varve:Admin/],
    [policy({ Action: [] }), /not empty/],
    [policy({ Resource: "b/*" }), /neither arn:aws:s3:::b nor inside it/],
    [policy({ Resource: "arn:aws:s3:::other/*" }), /other/],
    [policy({ Resource: "arn:aws:s3:::b/$".concat("{jwt:sub}") }), /jwt:sub/],
    [policy({ Condition: { StringMatches: { "s3:prefix": "x" } } }), /unknown operator "StringMatches"/],
    [policy({ Condition: { NullIfExists: { "s3:prefix": "true" } } }), /unknown operator/],
    [policy({ Condition: { StringEquals: { "aws:SourceVpc": "x" } } }), /aws:SourceVpc/],
    [policy({ Condition: { StringEquals: {} } }), /tests nothing/],
    [policy({ Condition: null }), /Condition must be a JSON object/],
    [policy({ Condition: { IpAddress: { "aws:SourceIp": "10.0.0/8" } } }), /10\.0\.0\/8/],
    [policy({ Condition: { Bool: { "aws:SecureTransport": "yes" } } }), /"yes"/],
    [policy({ Condition: { DateLessThan: { "aws:CurrentTime": "soon" } } }), /"soon"/],
  ].map(([text, cause]) => ({ text, cause })),
)("is refused for $cause", ({ text, cause }) => {
  expect(() => parsePolicy(text, "b")).toThrow(
    expect.objectContaining({ code: "MalformedPolicy", message: expect.stringMatching(cause) }),
  );
});

test("letter case, stray spaces and a byte-order mark change nothing", () => {
  const untidy =
    '\ufeff{"statement": {" effect": "allow ", "principal": " *", "ACTION": " S3:getobject", "resource": "arn:aws:s3:::b/* "}}\r\n';
  expect(parsePolicy(untidy, "b")).toEqual(parsePolicy(policy({}), "b"));
});

test("a policy is public if it allows anyone without a condition", () => {
  const Condition = { IpAddress: { "aws:SourceIp": "10.0.0.0/8" } };
  const statements = [{}, { Condition }, { Effect: "Deny" }, { Principal: { AWS: "ann" } }];
  expect(statements.map((statement) => policyIsPublic(under(statement).bucket))).toEqual([
    true,
    false,
    false,
    false,
  ]);
});
