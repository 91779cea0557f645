// Against a stand-in for wrangler that keeps the Worker's secrets in a file.

import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { readSettings } from "../../src/core/settings.ts";
import { folderWith, run } from "./support.ts";

const STAND_IN = `
  const fs = require("node:fs");
  const file = __dirname + "/state.json";
  const state = JSON.parse(fs.readFileSync(file, "utf8"));
  const command = process.argv.slice(2).join(" ");
  state.calls.push(command);
  if (command.startsWith("secret bulk")) Object.assign(state.secrets, JSON.parse(fs.readFileSync(0, "utf8")));
  if (command.startsWith("secret list")) {
    const list = Object.keys(state.secrets).map((name) => ({ name, type: "secret_text" }));
    console.log(state.listing ?? "[note] Using a proxy.\\n" + JSON.stringify(list, null, 2));
  }
  fs.writeFileSync(file, JSON.stringify(state));
  process.exitCode = state.failing && command.startsWith(state.failing) ? 1 : 0;`;

function account(state = {}) {
  const folder = folderWith({
    "wrangler.cjs": STAND_IN,
    "state.json": JSON.stringify({ secrets: {}, calls: [], ...state }),
  });
  return async (args: string[] = [], environment = {}) => ({
    ...(await run(["deploy", "--wrangler", `${folder}/wrangler.cjs`, ...args], { environment })),
    ...JSON.parse(readFileSync(`${folder}/state.json`, "utf8")),
  });
}

it("creates the secrets of a new Worker, and shows them once", async () => {
  const deploy = account();
  const first = await deploy(["--env", "staging"]);
  expect(first.calls).toEqual([
    "deploy --env staging",
    "secret list --format json --env staging",
    "secret bulk --env staging",
  ]);
  expect(readSettings(first.secrets)).toMatchObject({
    masterKey: expect.any(String),
    bootstrapPassword: expect.any(String),
  });
  const second = await deploy();
  expect(second).toMatchObject({ code: 0, secrets: first.secrets });
  for (const [name, value] of Object.entries(first.secrets)) {
    expect(first.out).toContain(`${name}=${value}`);
    expect(second.out).not.toContain(value);
  }
});

it("replaces no secret, and takes a missing one from the environment without printing it", async () => {
  const environment = { VARVE_MASTER_KEY: "ab".repeat(32), VARVE_BOOTSTRAP_PASSWORD: "from-the-environment" };
  const { secrets, out } = await account({ secrets: { VARVE_MASTER_KEY: "kept" } })([], environment);
  expect(secrets).toMatchObject({ ...environment, VARVE_MASTER_KEY: "kept" });
  expect(out).not.toContain("from-the-environment");
});

it.each([
  { failing: "deploy" },
  { failing: "secret list" },
  { listing: "" },
  { listing: "Please log in." },
  { listing: "[{}]" },
])("creates nothing after %j", async (fault) => {
  const { code, secrets } = await account(fault)();
  expect([code, secrets]).toEqual([1, {}]);
});

it("still shows secrets that a failed call may have set", async () => {
  const { code, out, secrets } = await account({ failing: "secret bulk" })();
  expect(code).toBe(1);
  expect(out).toContain(secrets.VARVE_MASTER_KEY);
});

it("touches no secret in a dry run, and deploys nothing with a bad one", async () => {
  expect((await account()(["--dry-run"])).calls).toEqual(["deploy --dry-run"]);
  expect(await account()([], { VARVE_MASTER_KEY: "short" })).toMatchObject({
    code: 2,
    calls: [],
    err: expect.stringContaining("VARVE_MASTER_KEY"),
  });
});
