import { expect, test } from "vitest";
import { DEPLOYMENT_CHECKS } from "../../src/cli/doctor/deployment.ts";
import { createClient } from "../../src/client/index.ts";
import { readSettings } from "../../src/shared/settings.ts";
import { cliFor } from "../cli/support.ts";
import { startServer } from "../support/server.ts";

const ROOT = { VARVE_ACCESS_KEY_ID: "id", VARVE_SECRET_ACCESS_KEY: "secret" };

test("pasted values read like clean ones", () => {
  const settings = readSettings({
    VARVE_ACCESS_KEY_ID: "\ufeffid\r\n",
    VARVE_SECRET_ACCESS_KEY: " secret\n",
    VARVE_ENCRYPTION_KEY: `${"AB".repeat(32)}\n`,
    VARVE_OLD_ENCRYPTION_KEYS: `${"01".repeat(32)} ,\r\n${"02".repeat(32)}`,
    VARVE_DEBUG_HEADERS: " True",
    VARVE_MAX_RATIO: 0.25,
  });
  expect(settings).toMatchObject({
    root: { accessKeyId: "id", secretAccessKey: "secret" },
    encryptionKey: "ab".repeat(32),
    oldEncryptionKeys: ["01".repeat(32), "02".repeat(32)],
    debugHeaders: true,
    maxRatio: 0.25,
  });
});

test.each([
  ["VARVE_MAX_RATIO", "0,5", 'VARVE_MAX_RATIO must be a number from 0 to 1, not "0,5".'],
  ["VARVE_GC_GRACE_SECONDS", "1.5", "VARVE_GC_GRACE_SECONDS must be a whole number from 0 to"],
  ["VARVE_AUTHENTICATION", "off", "VARVE_AUTHENTICATION must be one of required, none"],
  ["VARVE_DOMAIN", "https://s3.example.com", "VARVE_DOMAIN must be a host name"],
  ["VARVE_ACCESS_KEY_ID", "a/b", "VARVE_ACCESS_KEY_ID must be up to 128 ASCII characters"],
])("%s=%s is named with what it allows", (name, value, message) => {
  expect(() => readSettings({ ...ROOT, [name]: value })).toThrow(message);
});

test("a malformed key is not repeated in the message", () => {
  expect(() => readSettings({ ...ROOT, VARVE_MASTER_KEY: "hunter2" })).toThrow(
    /^(?!.*hunter2).*64 hex digits/,
  );
});

test.each([
  ["VARVE_ENCRYPTON_KEY", "VARVE_ENCRYPTION_KEY"],
  ["varve_encryption_key", "VARVE_ENCRYPTION_KEY"],
  ["VARVE_OLD_MASTER_KEY", "VARVE_OLD_MASTER_KEYS"],
  ["VARVE_PASSWORD", "VARVE_BOOTSTRAP_PASSWORD"],
  ["VARVE_RATE_LIMIT_WINDOW_SECONDS", "VARVE_RATE_LIMIT_WINDOW_SECS"],
  ["VARVE_AUTH", "VARVE_AUTHENTICATION"],
])("%s is unknown, and nearest to %s", (name, nearest) => {
  const others = { BLOBS: {}, VARVE_DATA_DIR: "here", VARVE_DEBUG_HEADERS: "" };
  expect(readSettings({ ...ROOT, ...others, [name]: "x" }).unknown).toEqual([{ name, nearest }]);
});

test("without credentials nothing is served, and the answer names the secret", async () => {
  const server = await startServer({ variables: { VARVE_SECRET_ACCESS_KEY: "" } });
  for (const path of ["/", "/bucket/key", "/_/", "/_/health", "/_/api/stats"]) {
    const response = await fetch(server.url + path);
    expect(response.status, path).toBe(503);
    expect(await response.text()).toContain("Set VARVE_SECRET_ACCESS_KEY");
  }
  await server.stop();
});

test("VARVE_AUTHENTICATION=none serves everyone, and an unknown setting is named without its value", async () => {
  const variables = {
    VARVE_ACCESS_KEY_ID: "",
    VARVE_SECRET_ACCESS_KEY: "",
    VARVE_AUTHENTICATION: "None",
    VARVE_ENCRYPTON_KEY: "hunter2",
  };
  const server = await startServer({ variables });
  await fetch(`${server.url}/open`, { method: "PUT" });
  await fetch(`${server.url}/open/key`, { method: "PUT", body: "hello" });
  expect(String(await server.get("open", "key"))).toBe("hello");

  const warning =
    "VARVE_ENCRYPTON_KEY is not a setting, and is ignored. The nearest is VARVE_ENCRYPTION_KEY.";
  const examination = DEPLOYMENT_CHECKS.find(({ name }) => name.includes("VARVE_"));
  expect(await examination.run({ client: createClient({ endpoint: server.url }) })).toBe(warning);
  expect((await cliFor(server)("admin", "status")).out).toContain(warning);
  await expect.poll(() => server.logs.filter((line) => line.includes(warning))).toHaveLength(1);
  expect(server.logs.join()).not.toContain("hunter2");
  await server.stop();
});
