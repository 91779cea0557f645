// Every way of signing in, against one stand-in on loopback for S3, STS, single sign-on and a container's agent.

import { createHash } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { renewing } from "../../src/cli/connection/renewal.ts";
import { folderWith, type RunOptions, run } from "./support.ts";

/** Whatever a fault might send to a real host goes to a closed port on this machine. */
const FENCE = {
  AWS_EC2_METADATA_DISABLED: "true",
  AWS_EC2_METADATA_SERVICE_ENDPOINT: "http://127.0.0.1:9",
  https_proxy: "http://127.0.0.1:9",
};
const ROLE = "arn:aws:iam::123456789012:role/";
const BASE = "[profile base]\naws_access_key_id = BASE\naws_secret_access_key = s\n";

beforeEach(() => {
  for (const [name, value] of Object.entries(FENCE)) vi.stubEnv(name, value);
});
afterEach(() => {
  vi.unstubAllEnvs();
  vi.useRealTimers();
});

/** A role's key is named after the role. `calls` has each request's signing key, token and form fields. */
async function startStandIn(onS3 = () => {}) {
  const calls: Record<string, string | undefined>[] = [];
  const server = http.createServer(async (request, response) => {
    const { authorization = "", "x-amz-security-token": token } = request.headers;
    const form = Object.fromEntries(new URLSearchParams(await text(request)));
    calls.push({ key: /Credential=(\w+)/.exec(authorization)?.[1] ?? authorization, token, ...form });
    const expiry = new Date(Date.now() + 3_600_000);
    const role = form.RoleArn?.slice(ROLE.length);
    if (role === "denied") {
      response
        .writeHead(403)
        .end(
          "<ErrorResponse><Error><Code>AccessDenied</Code><Message>Not trusted.</Message></Error></ErrorResponse>",
        );
    } else if (role) {
      const keys = `<AccessKeyId>${role}</AccessKeyId><SecretAccessKey>s</SecretAccessKey><SessionToken>${role}-token</SessionToken>`;
      const result = `<Credentials>${keys}<Expiration>${expiry.toISOString()}</Expiration></Credentials>`;
      response.end(
        `<${form.Action}Response><${form.Action}Result>${result}</${form.Action}Result></${form.Action}Response>`,
      );
    } else if (request.url.startsWith("/federation/credentials?")) {
      const accessKeyId = new URLSearchParams(request.url.split("?")[1]).get("role_name");
      const sessionToken = request.headers["x-amz-sso_bearer_token"];
      response.end(
        JSON.stringify({
          roleCredentials: { accessKeyId, secretAccessKey: "s", sessionToken, expiration: +expiry },
        }),
      );
    } else if (request.url === "/container") {
      response.end(
        JSON.stringify({ AccessKeyId: "POD", SecretAccessKey: "s", Token: "t", Expiration: expiry }),
      );
    } else {
      onS3();
      response.end("<Result><IsTruncated>false</IsTruncated></Result>");
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, calls };
}

async function list(
  files: Record<string, string | Uint8Array>,
  { environment, ...options }: RunOptions = {},
) {
  const [{ url, calls }, HOME] = [await startStandIn(), folderWith(files)];
  const filled = Object.entries(environment ?? {}).map(([name, value]) => [name, value.replace("URL", url)]);
  const variables = { ...FENCE, HOME, AWS_ENDPOINT_URL: url, ...Object.fromEntries(filled) };
  // AWS's packages read these two from the process itself.
  vi.stubEnv("HOME", HOME);
  vi.stubEnv("AWS_ENDPOINT_URL_SSO", url);
  return { ...(await run(["ls"], { ...options, environment: variables })), calls };
}

const config = (settings: string, more = "") => ({ ".aws/config": `[default]\n${settings}\n${more}` });

describe("credential_process", () => {
  const printing = (script: string) => {
    const folder = folderWith({ "my tool.cjs": script });
    return `credential_process = "${process.execPath}" "${folder}/my tool.cjs" 'a&b' "$HOME"`;
  };
  const answering = (answer: object) =>
    printing(`console.log(JSON.stringify({ Version: 1, AccessKeyId: "TOOL", SecretAccessKey: "hush",
      SessionToken: process.argv.slice(2).join(), ...${JSON.stringify(answer)} }))`);

  it.each(["utf8", "utf16le"] as const)("is run without a shell, from a file in %s", async (encoding) => {
    const file = Buffer.from(`\ufeff[default]\r\n${answering({})}\r\n`, encoding);
    expect(await list({ ".aws/config": file })).toMatchObject({
      code: 0,
      calls: [{ key: "TOOL", token: "a&b,$HOME" }],
    });
  });

  it("keeps its accents beside a comment in a code page", async () => {
    const file = Buffer.concat([
      Buffer.from("# Zürich\n", "latin1"),
      Buffer.from(`[default]\n${answering({})} é`),
    ]);
    expect((await list({ ".aws/config": file })).calls).toMatchObject([{ token: "a&b,$HOME,é" }]);
  });

  it.each([
    [() => printing('console.error("Vault is locked"); process.exit(3)'), /Vault is locked.*exit code 3/s],
    [() => printing('console.log("hush")'), /not a JSON object/],
    [() => answering({ Version: 2 }), /no valid Version/],
    [() => answering({ Expiration: "soon" }), /no valid Expiration/],
    [() => answering({ Expiration: "2020-01-01T00:00:00Z" }), /already expired/],
    [() => "credential_process = /no/such/tool", /credential_process.*ENOENT/],
  ])("says why it failed, and shows no secret: %#", async (setting, message) => {
    const result = await list(config(setting()));
    expect(result).toMatchObject({ code: 1, err: expect.stringMatching(message), calls: [] });
    expect(result.err).not.toContain("hush");
  });
});

describe("a role", () => {
  it("is taken on through a chain of profiles, at Varve's own endpoint", async () => {
    const settings = `role_arn = ${ROLE}second\nsource_profile = first\nexternal_id = x1\nduration_seconds = 900\nrole_session_name = ci`;
    const result = await list(
      config(settings, `[profile first]\nrole_arn = ${ROLE}first\nsource_profile = base\n${BASE}`),
    );
    expect(result.calls).toMatchObject([
      { key: "BASE", Action: "AssumeRole" },
      { key: "first", token: "first-token", ExternalId: "x1", DurationSeconds: "900", RoleSessionName: "ci" },
      { key: "second", token: "second-token" },
    ]);
  });

  it("is taken on with the profile's own keys and an MFA code, at the endpoint for STS", async () => {
    const sts = await startStandIn();
    const settings = `role_arn = ${ROLE}admin\nsource_profile = default\nmfa_serial = phone\n${BASE.replace(/.*\n/, "")}`;
    const result = await list(config(settings), {
      stdin: "123456\n",
      terminal: true,
      environment: { AWS_ENDPOINT_URL_STS: sts.url },
    });
    expect(sts.calls).toMatchObject([{ key: "BASE", SerialNumber: "phone", TokenCode: "123456" }]);
    expect(result.calls).toMatchObject([{ key: "admin" }]);
  });

  it.each([
    [config(`role_arn = ${ROLE}ci\nweb_identity_token_file = ~/token`), {}],
    [{}, { AWS_ROLE_ARN: `${ROLE}ci`, AWS_WEB_IDENTITY_TOKEN_FILE: "~/token" }],
  ])("is taken on with a web identity: %j %j", async (files, environment) => {
    expect((await list({ ...files, token: "\ufeffa.b.c\r\n" }, { environment })).calls).toMatchObject([
      { key: "", Action: "AssumeRoleWithWebIdentity", WebIdentityToken: "a.b.c" },
      { key: "ci", token: "ci-token" },
    ]);
  });

  it.each([
    [["ls"], 0, ["a.b.c"]],
    [["ls", "--profile", "old"], 2, []],
    [["migrate", "s3://a", "s3://b", "--no-sign-request", "--source-profile", "old"], 2, []],
  ])("gets the environment's token only if no flag names its profile: %j", async (args, code, tokens) => {
    const { url, calls } = await startStandIn();
    const role = `endpoint_url = ${url}\nrole_arn = ${ROLE}ci`;
    const HOME = folderWith({ ...config(role, `[profile old]\n${role}`), token: "a.b.c" });
    const result = await run(args, {
      environment: { ...FENCE, HOME, AWS_WEB_IDENTITY_TOKEN_FILE: "~/token" },
    });
    expect([result.code, calls.flatMap((call) => call.WebIdentityToken ?? [])]).toEqual([code, tokens]);
  });

  it("that is refused gives the server's reason", async () => {
    const result = await list(config(`role_arn = ${ROLE}denied\nsource_profile = base`, BASE));
    expect(result).toMatchObject({ code: 1, err: expect.stringContaining("role/denied. Not trusted.") });
  });

  it("is taken on again when a long copy outlasts it", async () => {
    vi.useFakeTimers({ toFake: ["Date"] });
    const { url, calls } = await startStandIn(() => vi.setSystemTime(Date.now() + 29 * 60_000));
    const HOME = folderWith(config(`role_arn = ${ROLE}ci\nsource_profile = base`, BASE));
    const args = ["cp", "-r", folderWith({ a: "", b: "", c: "" }), "s3://bucket", "--concurrency=1"];
    await run(args, { environment: { ...FENCE, HOME, AWS_ENDPOINT_URL: url } });
    expect(calls.map(({ key }) => key)).toEqual(["BASE", "ci", "ci", "BASE", "ci"]);
  });

  it("for a migration's source is asked of the source, never of Varve", async () => {
    const [source, target] = [await startStandIn(), await startStandIn()];
    const HOME = folderWith(
      config(
        "",
        `[profile old]\nendpoint_url = ${source.url}\nrole_arn = ${ROLE}old\nsource_profile = base\n${BASE}`,
      ),
    );
    const keys = { AWS_ACCESS_KEY_ID: "VARVE", AWS_SECRET_ACCESS_KEY: "s", AWS_SESSION_TOKEN: "own" };
    const environment = {
      ...FENCE,
      ...keys,
      HOME,
      AWS_ENDPOINT_URL: target.url,
      AWS_ENDPOINT_URL_STS: target.url,
    };
    await run(["migrate", "s3://a", "s3://b", "--source-profile", "old"], { environment });
    expect([source.calls, target.calls]).toMatchObject([
      [{ key: "BASE" }, { key: "old" }],
      [{ key: "VARVE", token: "own" }],
    ]);
  });
});

it("single sign-on uses the session that the AWS CLI left", async () => {
  const session = { accessToken: "signed-in", expiresAt: new Date(Date.now() + 3_600_000) };
  const files = {
    ...config(
      "sso_session = work\nsso_account_id = 1\nsso_role_name = Reader",
      "[sso-session work]\nsso_region = eu-west-1\nsso_start_url = https://sso.invalid/start\n",
    ),
    [`.aws/sso/cache/${createHash("sha1").update("work").digest("hex")}.json`]: JSON.stringify(session),
  };
  const result = await list(files, { environment: { AWS_ENDPOINT_URL_SSO: "URL" } });
  expect(result).toMatchObject({ err: "", calls: [{}, { key: "Reader", token: "signed-in" }] });
});

it("a container's endpoint is asked when it is set and nothing else is", async () => {
  const environment = {
    AWS_CONTAINER_CREDENTIALS_FULL_URI: "URL/container",
    AWS_CONTAINER_AUTHORIZATION_TOKEN: "pod",
  };
  expect((await list({}, { environment })).calls).toMatchObject([{ key: "pod" }, { key: "POD", token: "t" }]);
  const withKeys = { ...environment, AWS_PROFILE: "base", AWS_WEB_IDENTITY_TOKEN_FILE: "~/token" };
  expect((await list(config("", BASE), { environment: withKeys })).calls).toMatchObject([{ key: "BASE" }]);
});

it.each([
  ["", "No credentials are set"],
  [`role_arn = ${ROLE}a`, "role_arn needs source_profile"],
  [`role_arn = ${ROLE}a\nsource_profile = default`, "goes in a circle"],
  [`role_arn = ${ROLE}a\nsource_profile = typo`, 'no AWS profile named "typo"'],
  [`role_arn = ${ROLE}a\nsource_profile = base\nduration_seconds = 1h`, "duration_seconds must be"],
  [`role_arn = ${ROLE}a\nsource_profile = base\nmfa_serial = phone`, "needs a terminal"],
  [`role_arn = ${ROLE}a\nweb_identity_token_file = ~/none`, "missing or empty"],
  [`role_arn = ${ROLE}a\ncredential_source = Ec2InstanceMetadata`, "AWS_EC2_METADATA_DISABLED is set"],
  [`role_arn = ${ROLE}a\ncredential_source = EcsContainer`, "no AWS_CONTAINER_CREDENTIALS_*"],
])("the profile %j is refused before anything is sent", async (settings, message) => {
  expect(await list(config(settings, BASE))).toMatchObject({
    code: 2,
    err: expect.stringContaining(message),
    calls: [],
  });
});

it("credentials that cannot be renewed are used until they expire", async () => {
  vi.useFakeTimers({ toFake: ["Date"], now: 0 });
  const first = { accessKeyId: "A", secretAccessKey: "s", expiration: new Date(3_600_000) };
  const source = vi.fn().mockResolvedValueOnce(first).mockRejectedValue(new Error("down"));
  const provider = renewing(source);
  await provider();
  vi.setSystemTime(3_500_000);
  expect([await provider(), await provider(), source.mock.calls.length]).toEqual([first, first, 2]);
  vi.setSystemTime(3_600_000);
  await expect(provider()).rejects.toThrow("down");
});

it("a session token that was pasted over two lines is refused, and not shown", async () => {
  const environment = { AWS_ACCESS_KEY_ID: "A", AWS_SECRET_ACCESS_KEY: "s", AWS_SESSION_TOKEN: "hush\nhush" };
  expect(await list({}, { environment })).toMatchObject({
    code: 2,
    err: expect.not.stringContaining("hush"),
  });
});
