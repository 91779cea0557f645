import { describe, expect, it } from "vitest";
import { startProxy } from "../client/proxy.ts";
import { ROOT, useServer } from "../support/server.ts";
import { environmentFor, folderWith, run } from "./support.ts";

const server = useServer();
const KEYS = `aws_access_key_id = ${ROOT.accessKeyId}\naws_secret_access_key = ${ROOT.secretAccessKey}\n`;
const WRONG = { accessKeyId: "WRONG", secretAccessKey: "wrong" };

function list(files: Record<string, string | Uint8Array>, args: string[] = [], environment = {}) {
  return run(["ls", ...args], { environment: { HOME: folderWith(files), ...environment } });
}

describe("the endpoint and credentials", () => {
  it("come from options, which beat the environment", async () => {
    const args = [
      "--endpoint-url",
      server.url,
      "--access-key-id",
      ROOT.accessKeyId,
      "--secret-access-key",
      ROOT.secretAccessKey,
    ];
    expect((await list({}, args, environmentFor("not a URL", WRONG))).code).toBe(0);
  });

  it("come from the environment, which beats the default profile but not --profile", async () => {
    const files = {
      ".aws/config": `[default]\nendpoint_url = not a URL\n[profile varve]\nendpoint_url = ${server.url}\n`,
      ".aws/credentials": `[varve]\n${KEYS}`,
    };
    expect((await list(files, [], environmentFor(server.url))).code).toBe(0);
    expect((await list(files, ["--profile", "varve"], environmentFor("not a URL", WRONG))).code).toBe(0);
    expect((await list(files, [], { AWS_PROFILE: "varve" })).code).toBe(0);
  });

  it.each([
    ["nested under s3", (url) => `[default]\ns3 =\n  endpoint_url = ${url}\n${KEYS}`],
    [
      "in a services section",
      (url) => `[default]\nservices = own\n${KEYS}\n[services own]\ns3 =\n  endpoint_url = ${url}\n`,
    ],
    [
      "with comments, quotes, capitals and indents",
      (url) => `; mine\n [ default ] # main\n  ENDPOINT_URL="${url}/" # local\n  ${KEYS}`,
    ],
    [
      "with a byte-order mark and CRLF",
      (url) => `\ufeff[default]\nendpoint_url=${url}\n${KEYS}`.replaceAll("\n", "\r\n"),
    ],
    [
      "with a comment in a code page",
      (url) => Buffer.from(`# Zürich\n[default]\nendpoint_url=${url}\n${KEYS}`, "latin1"),
    ],
    ["in UTF-16", (url) => Buffer.from(`\ufeff[default]\nendpoint_url=${url}\n${KEYS}`, "utf16le")],
  ])("are read from a profile %s", async (_, config) => {
    expect(await list({ ".aws/config": config(server.url) })).toMatchObject({ code: 0, err: "" });
  });

  it.each([
    [{ ".aws/credentials": `[default]\n${KEYS}` }, [], "No endpoint is set"],
    [{}, ["--profile", "typo"], 'no AWS profile named "typo"'],
    [
      { ".aws/config": "[default]\nsecret-pasted-alone\n" },
      [],
      "config, line 2: expected [profile] or name = value.\n",
    ],
  ])("are asked for when missing or unreadable: %j %j", async (files, args, message) => {
    expect(await list(files, args)).toMatchObject({ code: 2, err: expect.stringContaining(message) });
  });

  it.each([
    [{}, {}, "No credentials are set"],
    [{}, { AWS_ACCESS_KEY_ID: "HALF" }, "must be set together"],
  ])("name what is wrong with the keys: %j %j", async (files, environment, message) => {
    expect(await list(files, ["--endpoint-url", server.url], environment)).toMatchObject({
      code: 2,
      err: expect.stringContaining(message),
    });
  });

  it("are tried only a few times when wrong, so that a large copy does not lock its user out", async () => {
    let requests = 0;
    const proxy = await startProxy(server.url, (_, forward) => forward().finally(() => requests++));
    const folder = folderWith(Object.fromEntries(Array.from({ length: 20 }, (_, index) => [index, "x"])));
    const result = await run(["cp", "-r", folder, "s3://bucket"], {
      environment: environmentFor(proxy, WRONG),
    });
    expect(result).toMatchObject({ code: 1, err: expect.stringContaining("InvalidAccessKeyId") });
    expect(requests).toBeLessThanOrEqual(4);
  });
});
