import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { parse } from "smol-toml";
import { expect, it } from "vitest";
import { readDeployment } from "../../src/cli/deploy/configuration.ts";
import { upgradeConfiguration } from "../../src/cli/deploy/upgrade.ts";
import { newSecrets } from "../../src/local/secrets.ts";
import { folderWith, run } from "./support.ts";

const FIRST_RELEASE = readFileSync("test/deploy/first-release.toml", "utf8");
const TODAY = readFileSync("wrangler.toml", "utf8")
  .replace(/^\[build\]\n(.+\n)+/m, "")
  .replace("src/worker/index.ts", "worker/index.js");

it("an upgrade gives the first release's file all of today's settings, and then has nothing to add", () => {
  const { text, added, left } = upgradeConfiguration(FIRST_RELEASE, TODAY);
  expect([parse(text), left]).toEqual([parse(TODAY), []]);
  expect(added).toContain("preview_urls = false");
  expect(upgradeConfiguration(text, TODAY)).toEqual({ text, added: [], left: [] });
});

it.each(["\n", "\r\n"])("an upgrade keeps the user's values, comments and line ends %j", (lineEnd) => {
  const own = `# Ours.\n${FIRST_RELEASE}\n[vars] # preview_urls = true\nVARVE_MAX_RATIO = "0.7"`
    .replace("300000", "60000 # enough")
    .replace('"DB"', '"DB"\ndatabase_id = "1234"')
    .replace("enabled = true", "enabled = false")
    .replaceAll("\n", lineEnd);
  const { text } = upgradeConfiguration(own, TODAY);
  const lines = text.split(lineEnd);
  expect(own.split(lineEnd).filter((line) => !lines.includes(line))).toEqual([]);
  expect(parse(text)).toMatchObject({
    preview_urls: false,
    limits: { cpu_ms: 60000 },
    observability: { enabled: false, logs: { invocation_logs: false } },
    d1_databases: [{ database_id: "1234" }],
  });
});

it("an upgrade raises the date, joins flags, adds bindings, and names what it has no place for", () => {
  const later = `compatibility_date = "2027-06-01"\ncompatibility_flags = ["new"]\nlimits.cpu_ms = 1\n[[kv_namespaces]]\nbinding = "B"`;
  const own = `compatibility_date = "2026-12-01" # ours\ncompatibility_flags = [\n  "own",\n]\nlimits = {}\n[[kv_namespaces]]\nbinding = "A"`;
  const { text, left } = upgradeConfiguration(own, later);
  expect(parse(text)).toEqual({
    compatibility_date: "2027-06-01",
    compatibility_flags: ["own", "new"],
    limits: {},
    kv_namespaces: [{ binding: "A" }, { binding: "B" }],
  });
  expect([left, text]).toEqual([["limits.cpu_ms = 1"], expect.stringContaining("# ours")]);
});

it("an upgrade keeps the files that a deploy reads keys from out of Git, as a checkout does", async () => {
  const folder = folderWith({ "wrangler.toml": FIRST_RELEASE, ".gitignore": "node_modules\r\nmine" });
  for (const _ of [1, 2]) expect((await run(["init", "--upgrade", folder])).code).toBe(0);
  expect(readFileSync(`${folder}/.gitignore`, "utf8").match(/node_modules|\.wrangler/g)).toHaveLength(2);
  const ignoredIn = (cwd: string, files: string[]) => {
    execFileSync("git", ["init", "-q"], { cwd });
    return execFileSync("git", ["check-ignore", ...files], { cwd, encoding: "utf8" })
      .trim()
      .split("\n");
  };
  const files = [".env", ".env.local", ".env.staging"];
  expect(ignoredIn(folder, ["mine", ...files])).toEqual(["mine", ...files]);
  expect(ignoredIn(folderWith({ ".gitignore": readFileSync(".gitignore") }), files)).toEqual(files);
});

it("an environment keeps the bindings that it declares, and gets its own for the rest", async () => {
  const staging = `[env.staging]\nname = "trial"\n[[env.staging.r2_buckets]]\nbinding = "BLOBS"\nbucket_name = "ours"`;
  const text = `${TODAY.replace('"DB"', '"DB"\ndatabase_id = "production"')}\n${staging}`;
  const file = `${folderWith({ "wrangler.toml": Buffer.from(`\uFEFF${text}`, "utf16le") })}/wrangler.toml`;
  expect((await readDeployment(file, "staging")).section).toEqual({
    name: "trial",
    r2_buckets: [{ binding: "BLOBS", bucket_name: "ours" }],
    d1_databases: [{ binding: "DB", migrations_dir: "migrations" }],
    kv_namespaces: [{ binding: "KV" }],
    queues: {
      producers: [{ binding: "JOBS", queue: "trial-jobs" }],
      consumers: [expect.objectContaining({ queue: "trial-jobs", max_batch_size: 1 })],
    },
    version_metadata: { binding: "VERSION" },
  });
  await expect(readDeployment(file, "stagign")).rejects.toThrow("has no [env.stagign]");
});

it("a JSON configuration may have comments, and a broken one names its line", async () => {
  const folder = folderWith({ "good.jsonc": '// Ours.\n{ "name": "a", }', "bad.json": '{\n"name" "a" }' });
  expect((await readDeployment(`${folder}/good.jsonc`)).configuration).toEqual({
    name: "a",
    preview_urls: false,
  });
  await expect(readDeployment(`${folder}/bad.json`)).rejects.toThrow(/bad.json cannot be read.* line 2/);
});

it("the deploy button asks for each secret that a deploy would create, and explains it", () => {
  const asked = readFileSync(".dev.vars.example", "utf8").match(/^\w+(?==$)/gm);
  expect(asked).toEqual(Object.keys(newSecrets()));
  const { bindings } = JSON.parse(readFileSync("package.json", "utf8")).cloudflare;
  expect(Object.keys(bindings)).toEqual(asked);
});
