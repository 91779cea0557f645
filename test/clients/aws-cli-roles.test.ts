// The AWS CLI with a token from a real OpenID provider, and no key at all.

import { expect, onTestFinished, test } from "vitest";
import { allow } from "../access/support.ts";
import { CookieClient, startOidcProvider } from "../support/oidc.ts";
import { useServer } from "../support/server.ts";
import { Workspace } from "./workspace.ts";

const server = useServer();
const here = new Workspace(server, "whole");
const ROLE_ARN = "arn:aws:iam::111122223333:role/ci";

/** The provider gives an ID token only at the end of a sign-in. */
async function realToken(subject: string) {
  const provider = await startOidcProvider(server.url);
  onTestFinished(provider.stop);
  await server.api("POST", "/admin/providers", provider.settings);
  provider.alterIdToken = (token) => {
    here.write("token", `${token}\n`);
    return token;
  };
  await new CookieClient(server.url).signInAs(subject);
  return provider.issuer;
}

test("the AWS CLI needs only an endpoint, a role and a token file", async () => {
  const issuer = await realToken("repo:acme/app:main");
  const rules = [allow("read write", `${here.bucket}/ci/*`)];
  await server.api("POST", "/admin/roles", {
    name: "ci",
    issuer,
    audience: "varve",
    claims: { sub: "repo:acme/app:*" },
    rules,
  });
  const env = {
    AWS_ACCESS_KEY_ID: undefined,
    AWS_SECRET_ACCESS_KEY: undefined,
    AWS_DEFAULT_REGION: undefined,
    AWS_ENDPOINT_URL: server.url,
    AWS_ROLE_ARN: ROLE_ARN,
    AWS_WEB_IDENTITY_TOKEN_FILE: "token",
  };
  const aws = async (...words: string[]) => String(await here.run("aws", words, { env }));
  const remote = `s3://${here.bucket}/ci/app.bin`;

  await aws("s3", "cp", "source/v1/app.bin", remote);
  const link = await aws("s3", "presign", remote);
  expect((await fetch(link.trim(), { headers: { range: "bytes=0-0" } })).status).toBe(206);
  expect(JSON.parse(await aws("sts", "get-caller-identity", "--region", "auto"))).toMatchObject({
    Account: "111122223333",
    Arn: expect.stringMatching(/^arn:aws:sts::111122223333:assumed-role\/ci\/./),
  });
  await server.api("PATCH", "/admin/roles/ci", { claims: { sub: "repo:acme/other:*" } });
  await expect(aws("s3", "cp", "source/empty", remote)).rejects.toThrow(/AccessDenied.*repo:acme\/app:main/);
});

test("a profile with role_arn assumes the role with its source's key", async () => {
  const key = await server.createUser("ann");
  await server.api("POST", "/admin/roles", { name: "lister", users: ["ann"], rules: [allow("list", "*")] });
  const profiles = [
    "[profile ann]",
    `aws_access_key_id = ${key.accessKeyId}`,
    `aws_secret_access_key = ${key.secretAccessKey}`,
    "[profile lister]",
    `role_arn = ${ROLE_ARN.replace("ci", "lister")}`,
    "source_profile = ann",
  ];
  here.write(".aws/config", profiles.join("\n"));
  const env = { AWS_ENDPOINT_URL: server.url };
  expect(String(await here.run("aws", ["--profile", "lister", "s3", "ls"], { env }))).toContain(here.bucket);
});
