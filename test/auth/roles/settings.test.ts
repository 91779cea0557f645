import { expect, test } from "vitest";
import { changedRoleSettings } from "../../../src/worker/auth/roles/settings.ts";

const [GITHUB, GITLAB] = ["https://token.actions.githubusercontent.com", "https://GitLab.com/"];
const check = (issuer: string, claims: Record<string, string>) =>
  changedRoleSettings({ issuer, audience: "varve", claims });

test.each([
  [GITHUB, { ref: "refs/heads/main", environment: "production" }],
  [GITHUB, { sub: "*:ref:refs/heads/main" }],
  [GITHUB, { sub: "repo:acme*/app:*" }],
  [GITHUB, { repository: "*/app" }],
  [GITHUB, { job_workflow_ref: "acme/shared/.github/workflows/publish.yml@*" }],
  [GITLAB, { ref_protected: "true" }],
  [GITLAB, { sub: "project_path:*/app:*" }],
])("%s would sign for a stranger with %j", (issuer, claims) => {
  expect(() => check(issuer, claims)).toThrow(/a stranger's job could match/);
});

test.each([
  [GITHUB, { sub: "repo:acme/*" }],
  [GITHUB, { sub: "repo:acme@123/app@456:*" }],
  [GITHUB, { sub: "repository_owner:acme:*" }],
  [GITHUB, { repository: "acme/app", ref: "refs/tags/v*" }],
  [GITHUB, { repository_id: "456" }],
  [GITLAB, { project_path: "acme/app", ref_protected: "true" }],
  [GITLAB, { namespace_id: "7" }],
  ["https://gitlab.example.com", { ref_protected: "true" }],
])("%s is trusted with %j", (issuer, claims) => {
  expect(check(issuer, claims).claims).toEqual(claims);
});
