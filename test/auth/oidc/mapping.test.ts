import * as v from "valibot";
import { expect, it } from "vitest";
import { Name } from "../../../src/contract/access.ts";
import { MappingRule } from "../../../src/contract/sign-in.ts";
import { namesFor } from "../../../src/worker/auth/oidc/identities.ts";
import { mapClaims } from "../../../src/worker/auth/oidc/mapping.ts";

const OKTA = { id: "okta", kind: "okta", issuer: "https://corp.okta.example", allowed_domains: [] };
const verified = (email) => ({ email, email_verified: true });

function groupsFor(claims, rules, provider = OKTA) {
  return mapClaims(
    claims,
    provider,
    rules.map((rule) => v.parse(MappingRule, { groups: ["g"], ...rule })),
  ).groups;
}

it.each([
  [verified("Ada@Kiln.example"), true],
  [{ email: "ada@kiln.example", email_verified: "true" }, true],
  [{ email: "ada@kiln.example", email_verified: "false" }, false],
  [{ email: "ada@kiln.example", xms_edov: true }, false],
  [{ email: "ada@kiln.example" }, false],
  [verified(["ada@kiln.example"]), false],
  [verified("ada@notkiln.example"), false],
  [verified("ada@kiln.example.org"), false],
  [verified("ada@elsewhere.example@kiln.example"), false],
  [verified("ada@\u212ailn.example"), false],
])("matches the address in %j: %s", (claims, expected) => {
  for (const rule of [
    { match: "email_domain", value: "@KILN.example" },
    { match: "glob", value: "*@kiln.example" },
    { match: "exact", value: "ADA@kiln.example" },
  ]) {
    expect(groupsFor(claims, [rule])).toEqual(expected ? ["g"] : []);
  }
});

it("takes xms_edov from Entra for a verified address", () => {
  const rules = [{ match: "email_domain", value: "kiln.example" }];
  expect(groupsFor({ email: "ada@kiln.example", xms_edov: true }, rules, { ...OKTA, kind: "entra" })).toEqual(
    ["g"],
  );
});

it.each([
  ["groups", { groups: ["dev", "ops"] }, true],
  ["groups", { groups: ["Ops", "devops"] }, false],
  ["realm_access.roles", { realm_access: { roles: ["ops"] } }, true],
  ["https://kiln.example/role", { "https://kiln.example/role": "ops" }, true],
  ["constructor.name", {}, false],
])("finds ops under %s in %j: %s", (claim, claims, expected) => {
  expect(groupsFor(claims, [{ match: "exact", claim, value: "ops" }])).toEqual(expected ? ["g"] : []);
});

it("adds the groups of this provider's matching rules in order, up to one that stops", () => {
  const anyone = { match: "glob", claim: "sub", value: "*" };
  const rules = [
    { ...anyone, groups: ["first"] },
    { ...anyone, provider: "google", groups: ["foreign"], stop: true },
    { ...anyone, value: "nobody", groups: ["unmatched"], stop: true },
    { ...anyone, groups: ["first", "second"], stop: true },
    { ...anyone, groups: ["late"] },
  ];
  expect(groupsFor({ sub: "1" }, rules)).toEqual(["first", "second"]);
});

it.each([
  [{}, "ada@kiln.example", "ada@kiln.example"],
  [{}, "o'neil@kiln.example", "okta=o_neil@kiln.example"],
  [{ preferred_username: "ada@kiln.example" }, null, "okta=ada@kiln.example"],
  [{ preferred_username: "é".repeat(200) }, null, `okta=${"_".repeat(114)}`],
  [{}, null, "okta=auth0_1"],
])("gives a valid name to a new user (%#)", (claims, email, expected) => {
  const names = namesFor({ provider: "okta", subject: "auth0|1" }, claims, email);
  expect(names[0]).toBe(expected);
  expect(names.map((name) => v.parse(Name, name))).toEqual(names);
});

it.each([
  { kind: "google", issuer: "http://localhost" },
  { kind: "generic", issuer: "https://accounts.google.com" },
])("with Google as %j, a domain means the accounts that its owner manages", (google) => {
  const provider = { id: "google", ...google, allowed_domains: ["corp.example", "gmail.com"] };
  const admits = (email, hd) => mapClaims({ ...verified(email), hd }, provider, []).admitted;
  expect([admits("ann@corp.example", "Corp.example"), admits("ann@gmail.com")]).toEqual([true, true]);
  for (const hd of [undefined, "", "other.example", ["corp.example"]])
    expect(admits("ann@corp.example", hd), String(hd)).toBe(false);
  expect(admits("ann@other.example", "corp.example")).toBe(false);

  const rules = [
    { claim: "email", match: "email_domain", value: "corp.example", groups: ["staff"] },
    { claim: "email", match: "glob", value: "*@corp.example", groups: ["all"] },
    { claim: "email", match: "exact", value: "ann@corp.example", groups: ["ann"] },
  ];
  const ann = verified("ann@corp.example");
  expect(groupsFor(ann, rules, provider)).toEqual(["ann"]);
  expect(groupsFor({ ...ann, hd: "corp.example" }, rules, provider)).toEqual(["staff", "all", "ann"]);
});
