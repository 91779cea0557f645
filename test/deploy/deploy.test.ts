// `varve deploy` with the real wrangler, against a stand-in for Cloudflare's API. A run of wrangler costs seconds,
// so each test tells a whole story, and only the first uploads the real Worker.

import { randomBytes } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import path from "node:path";
import { expect, it, onTestFinished } from "vitest";
import { upgradeConfiguration } from "../../src/cli/deploy/upgrade.ts";
import { callApi } from "../../src/client/api.ts";
import { createBucket, createClient, download, upload, waitUntilPacked } from "../../src/client/index.ts";
import { runWorker } from "../../src/local/run.ts";
import { filesIn, folderWith, run } from "../cli/support.ts";
import { ACCOUNT_ID, type Binding, Cloudflare, TOKEN } from "./cloudflare.ts";
import { environmentFor, type RunOptions, runIn, VARVE, WRANGLER } from "./support.ts";

/** What `varve init` wrote in 0.1.0. */
const FIRST_RELEASE = readFileSync("test/deploy/first-release.toml", "utf8");
const TODAY = readFileSync("wrangler.toml", "utf8").replace(/^\[build\]\n(.+\n)+/m, "");
const UPGRADED = upgradeConfiguration(FIRST_RELEASE, TODAY).text;

const SCHEMA = Object.values(filesIn("migrations")).join("\n");
/** With a user's access key and an encrypted blob. */
const USED_INDEX = `${SCHEMA}
  PRAGMA foreign_keys = OFF;
  INSERT INTO access_keys (id, user_id, sealed_secret, created_at) VALUES ('key', 'user', 'sealed', 0);
  INSERT INTO key_usage (key_id, blob_count, stored_size) VALUES ('0123', 1, 1);`;

const resourcesFor = (name: string) => ({
  BLOBS: `${name}-blobs`,
  DB: `${name}-db`,
  KV: `${name}-kv`,
  JOBS: `${name}-jobs`,
});

/** A new account, and a folder with a Worker that does nothing. */
async function project(configuration = UPGRADED) {
  const cloudflare = await new Cloudflare().start();
  const folder = folderWith({ "wrangler.toml": configuration, "worker/index.js": "export default {};" });
  const deploy = (args: string[] = [], options: RunOptions = {}) =>
    runIn(cloudflare, folder, [...VARVE, "deploy", ...args], options);
  return { cloudflare, folder, deploy };
}

/** Runs what Cloudflare received: its modules, bindings, secrets and consumer, and nothing from this checkout. */
async function runUploaded(cloudflare: Cloudflare, name: string) {
  const { modules, bindings, metadata } = cloudflare.worker(name);
  const directory = folderWith();
  const types = {
    "application/javascript+module": "ESModule",
    "application/wasm": "CompiledWasm",
    "text/plain": "Text",
  };
  const code = modules.filter(({ type }) => type in types);
  for (const file of code) writeFileSync(path.join(directory, file.name), await file.bytes());
  const bound = (type: string, field: string) =>
    Object.fromEntries(bindings.filter((each) => each.type === type).map((each) => [each.name, each[field]]));
  const consumed = cloudflare.queues.filter(({ consumers }) => consumers[0]?.script === name);
  const options = {
    compatibilityDate: metadata.compatibility_date,
    compatibilityFlags: metadata.compatibility_flags,
    r2Buckets: bound("r2_bucket", "bucket_name"),
    d1Databases: bound("d1", "id"),
    kvNamespaces: bound("kv_namespace", "namespace_id"),
    queueProducers: bound("queue", "queue_name"),
    queueConsumers: Object.fromEntries(
      consumed.map(({ queue_name, consumers: [{ settings }] }) => [
        queue_name,
        { maxBatchSize: settings.batch_size },
      ]),
    ),
  };
  const worker = await runWorker(
    {
      directory,
      options,
      modules: code.map((file) => ({ type: types[file.type], path: path.join(directory, file.name) })),
    },
    { variables: cloudflare.secretsOf(name) },
  );
  onTestFinished(() => worker.stop());
  return worker;
}

it("goes from a checkout and an account that lacks everything to a stored, packed and downloaded release", async () => {
  const cloudflare = await new Cloudflare().start();
  const deploy = () => runIn(cloudflare, ".", [...VARVE, "deploy", "--encrypt", "--json"]);
  Object.assign(cloudflare, { isPaid: false, hasR2: false });
  expect(await deploy()).toMatchObject({
    code: 1,
    err: expect.stringMatching(/Workers Paid.*no R2 subscription/),
  });
  cloudflare.isPaid = true;
  cloudflare.fault = { calls: /^PUT .*plan-check/, status: 502, afterEffect: true };
  expect(await deploy()).toMatchObject({ code: 1, err: expect.stringMatching(/"This account has no R2/) });
  expect(cloudflare.inventory()).toEqual([]);

  Object.assign(cloudflare, { hasR2: true, fault: null });
  const { code, out, err } = await deploy();
  expect(code, err).toBe(0);
  const { created, urls } = JSON.parse(out);
  expect([created, urls]).toEqual([cloudflare.secretsOf("varve"), ["https://varve.example.workers.dev"]]);
  expect(cloudflare.inventory()).toEqual(["varve", "varve-blobs", "varve-db", "varve-jobs", "varve-kv"]);
  expect(cloudflare.worker("varve")).toMatchObject({
    previews: false,
    crons: ["*/5 * * * *"],
    observability: { enabled: true, redact_query_string: true, logs: { invocation_logs: false } },
  });

  const client = createClient({
    endpoint: (await runUploaded(cloudflare, "varve")).url,
    credentials: {
      accessKeyId: created.VARVE_ACCESS_KEY_ID,
      secretAccessKey: created.VARVE_SECRET_ACCESS_KEY,
    },
  });
  const first = randomBytes(300_000);
  const second = Buffer.concat([first, Buffer.from("and a little more")]);
  const ref = { bucket: "releases", key: "app-2.bin" };
  await createBucket(client, ref.bucket);
  await upload(client, { ...ref, key: "app-1.bin" }, first);
  await upload(client, ref, second);
  expect((await waitUntilPacked(client, ref)).storage.form).toBe("delta");
  expect(second.equals(await (await download(client, ref)).bytes())).toBe(true);
  expect(await callApi(client, "GET", "/admin/encryption")).toMatchObject({
    current_key_id: expect.any(String),
    unencrypted_blobs: 0,
  });
});

it("reconnects what a failed upload or a deleted Worker left behind", async () => {
  const { cloudflare, folder, deploy } = await project();
  for (let count = 0; count < 60; count++)
    cloudflare.namespaces.push({ id: `${count}`, title: `other-${count}` });
  cloudflare.fault = { calls: /^PUT \/workers\/scripts\/varve$/, status: 400 };
  expect(await deploy()).toMatchObject({ code: 1, err: expect.stringContaining("run this again") });
  const left = cloudflare.inventory();
  expect(left).toContain("varve-db");

  // The secrets are set, but the answer is lost.
  cloudflare.fault = { calls: /secrets-bulk/, status: 400, afterEffect: true };
  const second = await deploy();
  const secrets = cloudflare.secretsOf("varve");
  expect(second).toMatchObject({ code: 1, err: expect.stringContaining("may not be set") });
  expect(Object.keys(secrets)).toHaveLength(4);
  for (const [name, value] of Object.entries(secrets)) expect(second.out).toContain(`${name}=${value}`);

  cloudflare.fault = null;
  cloudflare.deleteWorker("varve");
  cloudflare.databases[0].script = USED_INDEX;
  const environment = { VARVE_MASTER_KEY: secrets.VARVE_MASTER_KEY, VARVE_ENCRYPTION_KEY: "ab".repeat(32) };
  const third = await deploy([], { environment });
  expect(third.code, third.err).toBe(0);
  expect(cloudflare.secretsOf("varve")).toMatchObject(environment);
  for (const value of Object.values(environment)) expect(third.all).not.toContain(value);
  expect(cloudflare.resourcesOf("varve")).toEqual(resourcesFor("varve"));
  expect(cloudflare.inventory()).toEqual([...left, "varve"].sort());
  expect(readdirSync(folder).filter((name) => name.endsWith(".toml"))).toEqual(["wrangler.toml"]);
  expect(readFileSync(`${folder}/wrangler.toml`, "utf8")).toBe(UPGRADED);
});

it("upgrades what the first release deployed, and gives an environment resources of its own", async () => {
  const { cloudflare, folder, deploy } = await project(FIRST_RELEASE);
  expect((await runIn(cloudflare, folder, [...WRANGLER, "deploy"])).code).toBe(0);
  const secrets = {
    VARVE_ACCESS_KEY_ID: "a",
    VARVE_SECRET_ACCESS_KEY: "b",
    VARVE_MASTER_KEY: "c",
    VARVE_BOOTSTRAP_PASSWORD: "d",
  };
  const worker = cloudflare.worker("varve");
  worker.bindings.push(
    ...Object.entries(secrets).map(([name, text]) => ({ name, text, type: "secret_text" })),
  );
  worker.bindings.push({ name: "VARVE_MAX_RATIO", type: "plain_text", text: "0.9" });
  // As after a recovery: the Worker's database is not the one with the default name.
  cloudflare.databases[0].name = "recovered";
  cloudflare.databases.push({ uuid: crypto.randomUUID(), name: "varve-db" });
  const production = { ...resourcesFor("varve"), DB: "recovered" };
  expect(worker.previews).toBe(true);

  // Signed in as `wrangler login` leaves it.
  const home = folderWith({
    ".wrangler/config/default.toml": `oauth_token = "${TOKEN}"\nexpiration_time = "2999-01-01T00:00:00Z"\nscopes = []`,
  });
  writeFileSync(`${folder}/wrangler.toml`, UPGRADED);
  const environment = { HOME: home, CLOUDFLARE_API_TOKEN: undefined, VARVE_ENCRYPTION_KEY: "ab".repeat(32) };
  const upgraded = await deploy([], { environment });
  expect(upgraded.out, upgraded.err).toContain("Deployed. All secrets were already set");
  expect(upgraded.err).toMatch(/deletes vars .*: VARVE_MAX_RATIO\./);
  const holdingToken = Object.entries(filesIn(home)).filter(([, text]) => text.includes(TOKEN));
  expect([upgraded.all.includes(TOKEN), holdingToken.length]).toEqual([false, 1]);
  expect([cloudflare.resourcesOf("varve"), cloudflare.secretsOf("varve")]).toEqual([production, secrets]);
  expect(worker).toMatchObject({ previews: false, observability: { logs: { invocation_logs: false } } });

  // With production's bucket named in the file, and the list of secrets out of reach.
  writeFileSync(
    `${folder}/wrangler.toml`,
    UPGRADED.replace('"BLOBS"', '"BLOBS"\nbucket_name = "varve-blobs"'),
  );
  cloudflare.fault = { calls: /^GET .*staging\/secrets$/, status: 400, afterEffect: true };
  expect(await deploy(["--env", "staging"])).toMatchObject({
    code: 1,
    err: expect.stringContaining("none was created"),
  });
  expect([cloudflare.resourcesOf("varve-staging"), cloudflare.secretsOf("varve-staging")]).toEqual([
    resourcesFor("varve-staging"),
    {},
  ]);
  expect(cloudflare.queues.map(({ queue_name, consumers }) => [queue_name, consumers[0].script])).toEqual([
    ["varve-jobs", "varve"],
    ["varve-staging-jobs", "varve-staging"],
  ]);
});

it("asks which account to use, and does nothing when wrangler's question is declined", async () => {
  const { cloudflare, deploy } = await project();
  cloudflare.accounts.unshift({ id: "b".repeat(32), name: "Another" });
  cloudflare.addWorker("varve").source = "api";
  const { code, all } = await deploy([], {
    answers: [
      ["which account?", "2\r"],
      ["Would you like to continue?", "n"],
    ],
  });
  expect([code, all]).toEqual([1, expect.stringContaining("Nothing was deployed")]);
  expect(all).not.toContain("Deployed");
  expect(cloudflare.calls.filter((call) => !/^GET|plan-check/.test(call))).toEqual([]);
});

const varveBindings = (bucket_name: string): Binding[] => [
  { name: "BLOBS", type: "r2_bucket", bucket_name },
  { name: "DB", type: "d1", id: "1" },
  { name: "KV", type: "kv_namespace", namespace_id: "2" },
];

it.each([
  {
    says: "the queue varve-jobs belongs to the Worker varve",
    configuration: UPGRADED.replace('name = "varve"', 'name = "second"'),
    arrange: (cloudflare) =>
      cloudflare.queues.push({ queue_name: "varve-jobs", consumers: [{ script: "varve" }] }),
  },
  {
    says: "the R2 bucket shared belongs to the Worker first",
    configuration: UPGRADED.replace('"BLOBS"', '"BLOBS"\nbucket_name = "shared"'),
    arrange: (cloudflare) => cloudflare.addWorker("first", varveBindings("shared")),
  },
  {
    says: "the R2 bucket shared belongs to the Worker varve",
    configuration: UPGRADED.replace('"BLOBS"', '"BLOBS"\nbucket_name = "shared"'),
    args: ["--env", "staging"],
    arrange(cloudflare) {
      for (const name of ["varve", "varve-staging"]) cloudflare.addWorker(name, varveBindings("shared"));
    },
  },
  {
    says: "the R2 bucket varve-blobs belongs to the Worker shop",
    arrange(cloudflare) {
      cloudflare.buckets.add("varve-blobs");
      cloudflare.addWorker("shop", [{ name: "IMAGES", type: "r2_bucket", bucket_name: "varve-blobs" }]);
    },
  },
  {
    says: "the D1 database varve-db holds another program's tables",
    arrange: (cloudflare) =>
      cloudflare.databases.push({ uuid: "1", name: "varve-db", script: "CREATE TABLE orders (id)" }),
  },
  {
    says: "would take over the routes of the Worker varve",
    configuration: `routes = [{ pattern = "s3.example.com", custom_domain = true }]\n${UPGRADED}\n[env.staging]`,
    args: ["--env", "staging"],
    arrange: (cloudflare) => cloudflare.addWorker("varve"),
  },
  {
    says: "VARVE_ENCRYPTION_KEY as a plain var",
    arrange: (cloudflare) =>
      cloudflare.addWorker("varve", [{ name: "VARVE_ENCRYPTION_KEY", type: "plain_text" }]),
  },
  {
    says: "VARVE_ACCESS_KEY_ID as a plain var",
    arrange: (cloudflare) =>
      cloudflare.addWorker("varve", [{ name: "VARVE_ACCESS_KEY_ID", type: "plain_text" }]),
  },
  {
    says: "its data needs VARVE_MASTER_KEY and VARVE_ENCRYPTION_KEY.",
    args: ["--encrypt"],
    arrange: (cloudflare) => cloudflare.databases.push({ uuid: "1", name: "varve-db", script: USED_INDEX }),
  },
  {
    says: "its data needs VARVE_MASTER_KEY.",
    arrange(cloudflare) {
      const script = `${SCHEMA}
        INSERT INTO targets (id, name, settings, sealed_secret, created_at, checkpoint)
        VALUES ('id', 'hook', '{}', 'sealed', 0, '{}');`;
      cloudflare.databases.push({ uuid: "1", name: "varve-db", script });
    },
  },
  {
    // An earlier try bound the database, and ended before its secrets were set.
    says: "its data needs VARVE_ENCRYPTION_KEY.",
    environment: { VARVE_OLD_MASTER_KEYS: "ab".repeat(32) },
    arrange(cloudflare) {
      cloudflare.databases.push({ uuid: "1", name: "varve-db", script: USED_INDEX });
      cloudflare.addWorker("varve", varveBindings("varve-blobs"));
    },
  },
  {
    says: "the R2 bucket varve-blobs exists already, and it is not clear whose",
    arrange(cloudflare) {
      cloudflare.buckets.add("varve-blobs");
      cloudflare.fault = { calls: /^GET \/workers\/scripts$/, status: 403 };
    },
  },
  {
    says: "the D1 database varve-db exists already, and it is not clear whose",
    arrange(cloudflare) {
      cloudflare.databases.push({ uuid: "1", name: "varve-db" });
      cloudflare.fault = { calls: /query$/, status: 403 };
    },
  },
  { says: "the R2 bucket varve-pr_12-blobs cannot exist", args: ["--env", "pr_12"] },
  { says: "wrangler.toml cannot be read", configuration: "name = " },
  {
    says: "Cloudflare answered 400 to GET /workers/scripts/varve/settings",
    arrange: (cloudflare) => Object.assign(cloudflare, { fault: { calls: /settings/, status: 400 } }),
  },
  {
    says: "Say which Cloudflare account",
    environment: { CLOUDFLARE_ACCOUNT_ID: "" },
    arrange: (cloudflare) => cloudflare.accounts.push({ id: "b".repeat(32), name: "Another" }),
  },
  { says: "VARVE_MASTER_KEY must be 64 hex digits", environment: { VARVE_MASTER_KEY: "short" }, code: 2 },
])(
  "refuses before wrangler runs: $says",
  async ({ says, configuration, arrange, args, environment, code = 1 }) => {
    const { cloudflare, folder } = await project(configuration);
    arrange?.(cloudflare);
    const before = cloudflare.inventory();
    const result = await run(["deploy", "--config", `${folder}/wrangler.toml`, ...(args ?? [])], {
      environment: { ...environmentFor(cloudflare), ...environment },
    });
    expect(result).toMatchObject({ code, err: expect.stringContaining(says) });
    expect(cloudflare.inventory()).toEqual(before);
  },
);

it("writes a folder for the deploy button, whose environments share nothing even under plain wrangler", async () => {
  const cloudflare = await new Cloudflare().start();
  const folder = folderWith();
  expect((await run(["init", "--button", "--name", "store", folder])).code).toBe(0);
  const read = (file: string) => readFileSync(`${folder}/${file}`, "utf8");
  const secrets = Object.keys(JSON.parse(read("package.json")).cloudflare.bindings);
  expect(secrets.map((name) => `${name}=`)).toEqual(read(".dev.vars.example").trim().split("\n"));
  expect(secrets).toContain("VARVE_MASTER_KEY");

  // What the button does before it runs wrangler.
  const [uuid, id] = [crypto.randomUUID(), "c".repeat(32)];
  cloudflare.buckets.add("store-blobs");
  cloudflare.databases.push({ uuid, name: "store-db" });
  cloudflare.namespaces.push({ id, title: "store-kv" });
  writeFileSync(
    `${folder}/wrangler.toml`,
    read("wrangler.toml")
      .replace(/0{8}-[0-]+/, uuid)
      .replace(/0{32}/, id),
  );
  writeFileSync(`${folder}/worker/index.js`, "export default {};");
  for (const args of [[], ["--env", "staging"]])
    await runIn(cloudflare, folder, [...WRANGLER, "deploy", ...args]);
  expect(cloudflare.resourcesOf("store")).toEqual(resourcesFor("store"));
  expect(cloudflare.resourcesOf("store-staging")).toEqual({});
});

/** Has no "auth token", and writes no output file. It keeps the configuration that it was given. */
const OTHER_WRANGLER = `
  const fs = require("node:fs");
  const [command, action] = process.argv.slice(2);
  if (command === "auth") process.exit(1);
  if (command === "deploy") fs.copyFileSync(process.argv[4], __dirname + "/deployed.txt");
  if (action === "list") console.log('A notice.\\n[{ "name": "VARVE_MASTER_KEY" }]');`;

it.each([
  {
    when: "it hands over no credentials",
    environment: { CLOUDFLARE_API_TOKEN: undefined },
    says: "not checked",
  },
  { when: "queues cannot be listed", fault: /queues/, says: "Could not check who uses the queue" },
  { when: "leftovers cannot be sought", fault: /d1|kv|r2/, says: "Could not check for the D1 database" },
  {
    when: "other Workers cannot be read",
    configuration: UPGRADED.replace('"BLOBS"', '"BLOBS"\nbucket_name = "mine"'),
    fault: /^GET \/workers\/scripts$/,
    says: "Could not check what other Workers use",
  },
  {
    when: "the login is a member of one account of two",
    arrange: (cloudflare) => cloudflare.foreignAccounts.push({ id: "b".repeat(32), name: "Another" }),
    deploys: ACCOUNT_ID,
  },
  {
    when: "accounts cannot be listed, but one was chosen before",
    fault: /^GET \/accounts$/,
    deploys: ACCOUNT_ID,
  },
  {
    when: "the file names another bucket than the Worker has",
    configuration: UPGRADED.replace('"BLOBS"', '"BLOBS"\nbucket_name = "mistyped"'),
    arrange: (cloudflare) => cloudflare.addWorker("varve", varveBindings("varve-blobs")),
    says: "If that is not varve-blobs, the Worker leaves its data there",
  },
  {
    when: "an environment sets the top level's bucket aside",
    configuration: UPGRADED.replace('"BLOBS"', '"BLOBS"\nbucket_name = "mine"'),
    args: ["--env", "staging"],
    says: 'whatever the top level says: bucket_name = "mine"',
  },
])("deploys with another wrangler when $when", async (story) => {
  const { configuration, environment, fault, arrange, args = [], says = "", deploys = "" } = story;
  const { cloudflare, folder } = await project(configuration);
  const tools = folderWith({ "wrangler.cjs": OTHER_WRANGLER });
  if (fault) {
    cloudflare.fault = { calls: fault, status: 401 };
    writeFileSync(`${tools}/wrangler-account.json`, JSON.stringify({ account: cloudflare.accounts[0] }));
  }
  arrange?.(cloudflare);
  const { code, out, err } = await run(
    [
      "deploy",
      "--json",
      "--config",
      `${folder}/wrangler.toml`,
      "--wrangler",
      `${tools}/wrangler.cjs`,
      ...args,
    ],
    { environment: { ...environmentFor(cloudflare), WRANGLER_CACHE_DIR: tools, ...environment } },
  );
  expect([code, err]).toEqual([0, expect.stringContaining(says)]);
  expect(readFileSync(`${tools}/deployed.txt`, "utf8")).toContain(deploys);
  expect(Object.keys(JSON.parse(out).created).sort()).toEqual([
    "VARVE_ACCESS_KEY_ID",
    "VARVE_BOOTSTRAP_PASSWORD",
    "VARVE_SECRET_ACCESS_KEY",
  ]);
});
