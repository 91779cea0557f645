import * as fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ACTION_NAMES, ACTIONS, VERBS } from "../../src/contract/actions.ts";
import {
  ANONYMOUS,
  decide,
  isAdmin,
  maySeeStats,
  mayUseBucket,
  ROOT,
} from "../../src/worker/access/index.ts";
import { allow, bucket, deny, may, ORIGIN, ownedBy, policy, user } from "./support.ts";

const EVERYTHING = { Action: "s3:*", Resource: ["arn:aws:s3:::b", "arn:aws:s3:::b/*"] };

const rules = fc.array(
  fc.record({
    effect: fc.constantFrom("Allow", "Deny"),
    actions: fc.subarray([...VERBS, "*", "s3:Get*", "s3:CreateBucket"], { minLength: 1 }),
    resources: fc.subarray(["*", "b", "b/*", "b/x/*", "b/x/y", "b/*.jar", "c/*"], {
      minLength: 1,
      maxLength: 2,
    }),
  }),
  { maxLength: 4 },
);

const ownerships = fc.record({
  owner: fc.constantFrom(ownedBy("olga").owner, ownedBy("ann").owner),
  group: fc.constantFrom(null, "team"),
  mode: fc.stringMatching(/^[0-7]{3}$/),
  acl: fc.constantFrom("private", "public-read", "public-read-write", "authenticated-read"),
});

const requests = fc.record({
  action: fc.constantFrom(...ACTION_NAMES),
  key: fc.constantFrom("", "x/", "x/y", "z.jar"),
  object: fc.record({ ownership: ownerships, tags: fc.constant([]) }),
  bucket: fc
    .tuple(fc.subarray(["x/", ""]), fc.constantFrom(undefined, policy(EVERYTHING)), ownerships)
    .map(([publicPrefixes, policy, ownership]) => bucket({ publicPrefixes, policy }, ownership)),
});

describe("whatever is granted, in whatever way", () => {
  const check = (property) => fc.assert(property, { numRuns: 500 });

  test("a Deny wins, and is named", async () => {
    await check(
      fc.property(rules, requests, (rules, request) => {
        const caller = user("ann", [allow("*", "*")], { team: [...rules, deny(request.action, "*")] });
        expect(decide(ORIGIN, caller, request)).toMatchObject({
          allowed: false,
          decidedBy: { name: "team" },
        });
      }),
    );
  });

  test("neither the order of rules nor who holds them matters", async () => {
    await check(
      fc.property(rules, rules, requests, (first, second, request) => {
        const spread = user("ann", second.toReversed(), { team: first });
        const together = user("ann", [...first, ...second], { team: [] });
        expect(may(spread, request.action, request)).toBe(may(together, request.action, request));
      }),
    );
  });

  test("another Allow never takes away, and another Deny never gives", async () => {
    await check(
      fc.property(rules, rules, requests, (held, extra, request) => {
        const withExtra = (effect: string) =>
          may(
            user("ann", [...held, ...extra.filter((rule) => rule.effect === effect)]),
            request.action,
            request,
          );
        expect(withExtra(withExtra("none") ? "Allow" : "Deny")).toBe(withExtra("none"));
      }),
    );
  });

  test("modes give anonymous callers nothing", async () => {
    await check(
      fc.property(requests, ({ action, key, object }) => {
        const ownership = { ...object.ownership, owner: ANONYMOUS, acl: "private" as const };
        expect(
          may(ANONYMOUS, action, { key, bucket: bucket({}, ownership), object: { ownership, tags: [] } }),
        ).toBe(false);
      }),
    );
  });
});

describe("rules", () => {
  const allowedTo = (caller) => ACTION_NAMES.filter((action) => may(caller, action, { key: "k" }));

  test("without any, a user can only ask for their list of buckets", () => {
    expect(allowedTo(user("ann"))).toEqual(["s3:ListAllMyBuckets"]);
    expect(allowedTo(ANONYMOUS)).toEqual([]);
    expect(allowedTo(ROOT)).toEqual(ACTION_NAMES);
  });

  test.each(VERBS)("%s gives its own actions and those that clients start with", (verb) => {
    const expected = ACTION_NAMES.filter((action) => [verb, null].includes(ACTIONS[action][0]));
    expect(new Set(allowedTo(user("ann", [allow(verb, "*")])))).toEqual(
      new Set([...expected, "s3:ListAllMyBuckets"]),
    );
  });

  test("read, write, delete and list together change no ACL, policy or setting", () => {
    const allowed = allowedTo(user("ann", [allow("read write delete list", "*")]));
    expect(
      allowed.filter((action) => /Put.*(Acl|Policy)|PutBucket|DeleteBucket|varve:/.test(action)),
    ).toEqual([]);
  });

  test.each([
    ["b", "any/key", true],
    ["b/", "any/key", true],
    ["b/releases/", "releases/v1", true],
    ["b/releases/*", "releases-internal/v1", false],
    ["b/releases", "releases/v1", false],
    ["b/*.jar", "lib/a.jar", true],
    ["b/v?/*", "v10/a", false],
    ["bb/*", "k", false],
    ["b/home/$".concat("{aws:username}/*"), "home/ann/a", true],
    ["b/home/$".concat("{aws:username}/*"), "home/bob/a", false],
  ])("%s on the key %s: %s", (resource, key, expected) => {
    expect(may(user("ann", [allow("read", resource)]), "s3:GetObject", { key })).toBe(expected);
  });

  test("admin runs the deployment on *, a bucket on that bucket, and only objects on a prefix", () => {
    const powers = (...rules) => {
      const caller = user("ann", rules);
      return [
        isAdmin(ORIGIN, caller),
        may(caller, "s3:PutBucketPolicy"),
        may(caller, "s3:PutObjectAcl", { key: "x/y" }),
      ];
    };
    expect(powers(allow("admin", "*"))).toEqual([true, true, true]);
    expect(powers(allow("s3:*", "*"))).toEqual([false, true, true]);
    expect(powers(allow("*", "*/*"))).toEqual([false, true, true]);
    expect(powers(allow("admin", "b"))).toEqual([false, true, true]);
    expect(powers(allow("admin", "b/*"))).toEqual([false, true, true]);
    expect(powers(allow("*", "b/x/*"))).toEqual([false, false, true]);
    expect(powers(allow("*", "*"), deny("*", "b"))).toEqual([true, false, false]);
  });

  test("naming a version is no way around a Deny, and an Allow stays as narrow as it was written", () => {
    const byPolicy = { bucket: bucket({ policy: policy({ Effect: "Deny" }) }) };
    expect(may(user("olga"), "s3:GetObjectVersion", byPolicy)).toBe(false);
    expect(may(user("ann", [allow("*", "b"), deny("s3:DeleteObject", "b")]), "s3:DeleteObjectVersion")).toBe(
      false,
    );
    expect(may(user("ann", [allow("*", "b"), deny("s3:DeleteObjectVersion", "b")]), "s3:DeleteObject")).toBe(
      true,
    );
    expect(may(user("ann", [allow("s3:GetObject", "b")]), "s3:GetObjectVersion")).toBe(false);
  });

  test("a decision names its rule", () => {
    const caller = user("ann", [], { ci: [allow("read", "c"), allow("write", "b/x/*")] });
    expect(decide(ORIGIN, caller, { action: "s3:PutObject", bucket: "b", key: "x/y" }).decidedBy).toEqual({
      kind: "group",
      name: "ci",
      index: 1,
      description: "rule 2 of group ci",
    });
    expect(decide(ORIGIN, caller, { action: "s3:PutObject", bucket: "b", key: "y" }).decidedBy).toBeNull();
  });
});

describe("modes", () => {
  const member = user("ann", [], { Team: [] });
  const inherited = { ownership: ownedBy("ci", { mode: "000", inherited: true }), tags: [] };

  function rights(caller, mode: string, object = inherited) {
    const request = { bucket: bucket({}, { group: "team", mode }), key: "k", object };
    const actions = {
      l: "s3:ListBucket",
      r: "s3:GetObject",
      w: "s3:PutObject",
      d: "s3:DeleteObject",
      a: "s3:PutObjectAcl",
    };
    return Object.entries(actions)
      .flatMap(([letter, action]) => (may(caller, action, request) ? [letter] : []))
      .join("");
  }

  test.each([
    ["700", "lrwda", "", ""],
    ["750", "lrwda", "lr", ""],
    ["640", "lrwda", "lr", ""],
    ["771", "lrwda", "lrwd", "r"],
    ["702", "lrwda", "wd", "wd"],
    ["500", "lra", "", ""],
  ])("a bucket of %s gives its owner %j, its group %j and others %j", (mode, ...expected) => {
    expect([user("olga"), member, user("bob")].map((caller) => rights(caller, mode))).toEqual(expected);
  });

  test("an object's own mode replaces the bucket's for reading, but the bucket's owner stays in control", () => {
    const closed = { ownership: ownedBy("bob", { mode: "600" }), tags: [] };
    expect([user("olga"), member, user("bob")].map((caller) => rights(caller, "750", closed))).toEqual([
      "lrwda",
      "l",
      "rwda",
    ]);
    const shared = { ownership: ownedBy("olga", { group: "team", mode: "640" }), tags: [] };
    expect([rights(member, "700", shared), rights(user("bob"), "700", shared)]).toEqual(["r", ""]);
  });

  test("a later user of the same name owns nothing", () => {
    expect(rights({ ...user("olga"), id: "another" }, "700")).toBe("");
  });
});

describe("public prefixes", () => {
  const published = { bucket: bucket({ publicPrefixes: ["releases/"] }) };

  test("open downloads and listings there, and nothing else", () => {
    const allowedAt = (key: string) =>
      ACTION_NAMES.filter((action) => may(ANONYMOUS, action, { ...published, key }));
    expect(allowedAt("releases/v1").filter((action) => action !== "s3:HeadBucket")).toEqual([
      "s3:GetObject",
      "s3:GetObjectAttributes",
      "s3:ListBucket",
    ]);
    for (const key of ["", "releases", "releases-internal/v1", "x/releases/v1"])
      expect(allowedAt(key)).toEqual([]);
  });

  test("yield to a Deny", () => {
    expect(may(user("ann", [deny("read", "b")]), "s3:GetObject", { ...published, key: "releases/v1" })).toBe(
      false,
    );
  });
});

test("a policy binds root, but cannot stop root from mending it", () => {
  const locked = { bucket: bucket({ policy: policy({ ...EVERYTHING, Effect: "Deny" }) }), key: "k" };
  expect(
    ACTION_NAMES.filter(
      (action) =>
        ACTIONS[action][1] !== "deployment" && action.startsWith("s3:") && may(ROOT, action, locked),
    ),
  ).toEqual(["s3:DeleteBucketPolicy", "s3:GetBucketPolicy", "s3:PutBucketPolicy"]);
  expect(may(user("olga"), "s3:DeleteBucketPolicy", locked)).toBe(false);
});

test.each([
  ["the owner", user("olga"), bucket(), true, true],
  ["a stranger", user("ann"), bucket(), false, false],
  ["one who may create buckets", user("ann", [allow("s3:CreateBucket", "*")]), bucket(), false, false],
  ["a lister of all", user("ann", [allow("list", "b")]), bucket(), true, true],
  ["a lister of a prefix", user("ann", [allow("list", "b/x/*")]), bucket(), true, false],
  [
    "a lister of all but a folder",
    user("ann", [allow("list", "b"), deny("list", "b/x/*")]),
    bucket(),
    true,
    false,
  ],
  ["a writer", user("ann", [allow("write", "b/x/*")]), bucket(), true, false],
  [
    "one who is shut out",
    user("ann", [allow("read list", "*"), deny("read list", "b")]),
    bucket(),
    false,
    false,
  ],
  ["a visitor by ACL", user("ann"), bucket({}, { acl: "public-read" }), false, false],
  ["a visitor by policy", user("ann"), bucket({ policy: policy(EVERYTHING) }), false, false],
  [
    "one whom the policy names",
    user("ann"),
    bucket({ policy: policy({ Principal: { AWS: "ann" } }) }),
    true,
    false,
  ],
  ["an admin", user("ann", [allow("admin", "*")]), bucket(), true, true],
])("what %s is shown of a bucket", (_, caller, bucket, listed, stats) => {
  expect([mayUseBucket(ORIGIN, caller, bucket), maySeeStats(ORIGIN, caller, bucket)]).toEqual([
    listed,
    stats,
  ]);
});
