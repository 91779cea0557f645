// The package as a user gets it: packed, installed elsewhere, and run with nothing from the checkout.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from "vitest";
import { OFFLINE_ENVIRONMENT } from "../../src/local/build.ts";
import { folderWith } from "../cli/support.ts";
import { type GoldenObject, STORES } from "../fixtures/stores.ts";
import { edited, MiB, noise, sha256 } from "../support/data.ts";

const CHECKOUT = process.cwd();
const INSTALL_MS = 900_000;
/** The Node that runs npm is the machine's own, which may be older than the one that runs the tests. */
const NODES = [...new Set([process.execPath, process.env.npm_node_execpath ?? process.execPath])];

const project = mkdtempSync(path.join(tmpdir(), "varve-package-"));
const installed = (...segments: string[]) => path.join(project, "node_modules", ...segments);

function environmentFor(node: string) {
  const inherited = Object.entries(process.env).filter(
    ([name]) => !/^(npm_(?!config_(cache|registry|userconfig))|AWS_|VARVE_|NODE$|INIT_CWD)/.test(name),
  );
  const folders = process.env.PATH.split(path.delimiter).filter((folder) => !folder.startsWith(CHECKOUT));
  const noProfiles = { AWS_CONFIG_FILE: `${project}/none`, AWS_SHARED_CREDENTIALS_FILE: `${project}/none` };
  return {
    ...Object.fromEntries(inherited),
    ...OFFLINE_ENVIRONMENT,
    ...noProfiles,
    PATH: [path.dirname(node), ...folders].join(path.delimiter),
  };
}

async function output(program: string, args: string[], cwd = project, node = process.execPath) {
  const running = promisify(execFile)(program, args, { cwd, env: environmentFor(node) });
  const { stdout } = await running.catch((error) => Promise.reject(new Error(error.message + error.stdout)));
  return stdout;
}

beforeAll(async () => {
  const tarball = (await output("npm", ["pack", "--silent", "--pack-destination", project], CHECKOUT)).trim();
  writeFileSync(`${project}/package.json`, '{"private": true, "type": "module"}');
  await output("npm", ["install", "--prefer-offline", "--no-audit", "--no-fund", `./${tarball}`]);
}, INSTALL_MS);
afterAll(() => rmSync(project, { recursive: true, force: true }));

it("holds no path of the machine that built it, and leaves the project's `node` alone", () => {
  const files = readdirSync(installed("varve", "dist"), { recursive: true, withFileTypes: true }).filter(
    (entry) => entry.isFile(),
  );
  const paths = files.map((file) => path.join(file.parentPath, file.name));
  expect(paths.filter((file) => readFileSync(file, "utf8").includes(`${CHECKOUT}/`))).toEqual([]);
  expect(readdirSync(installed(".bin"))).not.toContain("node");
});

describe.each(NODES)("on %s", (node) => {
  const varve = (cwd: string, ...args: string[]) => output(installed(".bin", "varve"), args, cwd, node);

  it("serves, and mb, cp, stats, verify and sync find the server", async () => {
    const first = noise(2 * MiB);
    const folder = folderWith({ "app-1.bin": first, "more/app-2.bin": edited(first, 2) });
    const server = spawn(installed(".bin", "varve"), ["serve", "--port", "0"], {
      cwd: folder,
      env: environmentFor(node),
      stdio: ["ignore", "pipe", "inherit"],
    });
    onTestFinished(() => void server.kill());
    const [greeting] = await Promise.race([once(server.stdout, "data"), once(server, "exit")]);
    server.stdout.resume();
    const [endpoint] = /http:\S+/.exec(String(greeting));

    await varve(folder, "mb", "s3://releases");
    await varve(folder, "cp", "app-1.bin", "s3://releases/");
    expect(await varve(folder, "sync", "more", "s3://releases", "--wait")).toMatch(/99\.\d% saved/);
    expect(JSON.parse(await varve(folder, "stats", "releases", "--json"))).toMatchObject({
      object_count: 2,
      delta_objects: 1,
    });
    expect(JSON.parse(await varve(folder, "verify", "s3://releases/app-2.bin")).valid).toBe(true);
    await varve(folder, "cp", "s3://releases/app-2.bin", "back.bin");
    expect(sha256(readFileSync(`${folder}/back.bin`))).toBe(sha256(edited(first, 2)));
    expect(await (await fetch(`${endpoint}/_/assets/app.js`)).text()).toContain("Deltaspaces");

    server.kill("SIGINT");
    expect(await once(server, "exit")).toEqual([0, null]);
  });

  it("rescues an encrypted store, with and without its snapshot", async () => {
    const store = path.join(CHECKOUT, "test/fixtures/v1/encrypted");
    const folder = folderWith({ keys: STORES.encrypted.VARVE_ENCRYPTION_KEY });
    const objects: GoldenObject[] = JSON.parse(readFileSync(`${store}/objects.json`, "utf8"));
    const digestIn = (target: string, key: string) =>
      sha256(readFileSync(`${folder}/${target}/golden/${key}`));
    await varve(folder, "rescue", `${store}/r2`, "all", "--key-file", "keys");
    for (const { key, sha256: digest } of objects) expect(digestIn("all", key), key).toBe(digest);
    cpSync(`${store}/r2/blobs`, `${folder}/copy/blobs`, { recursive: true });
    await varve(folder, "rescue", "copy", "some", "--key-file", "keys", "--only", "golden/tokens");
    expect(digestIn("some", "tokens-2.gz")).toBe(digestIn("all", "tokens-2.gz"));
  });

  it("writes a folder that wrangler can deploy, and keeps its settings through an upgrade", async () => {
    const folder = folderWith();
    await varve(folder, "init", "--name", "artifacts");
    await expect(varve(folder, "init")).rejects.toThrow("already has");
    await varve(folder, "init", "--upgrade");
    const report = await varve(folder, "deploy", "--dry-run");
    for (const binding of ["env.BLOBS", "env.DB", "env.KV", "env.JOBS (artifacts-jobs)"])
      expect(report).toContain(binding);
  });

  it("gives other programs a client, a clean server and the verifier", async () => {
    writeFileSync(
      `${project}/use.js`,
      `import { createBucket, download, presign, upload } from "varve";
      import { startVarve } from "varve/testing";
      import { verifyRequest } from "varve/verifier";
      const { client, credentials, stop } = await startVarve();
      const object = { bucket: "tests", key: "a b" };
      await createBucket(client, "tests");
      await upload(client, object, "stored");
      const request = new Request(await presign(client, object));
      const { carrier } = await verifyRequest(request, { secretFor: () => credentials.secretAccessKey });
      console.log(await (await download(client, object)).text(), carrier);
      await stop();`,
    );
    expect(await output(node, ["use.js"], project, node)).toBe("stored query\n");
  });
});

it.each([
  ["nodenext", ["--lib", "es2022", "--types", "node", "--typeRoots", `${CHECKOUT}/node_modules/@types`]],
  ["preserve", ["--lib", "es2022,dom"]],
])("has types that resolve with --module %s", async (module, surroundings) => {
  writeFileSync(
    `${project}/typed.ts`,
    `import { getStats, type Stats } from "varve";
    import { startVarve } from "varve/testing";
    import { verifyRequest } from "varve/verifier";
    type Exactly<A, B> = 0 extends 1 & A ? false : [A, B] extends [B, A] ? true : false;
    const { client } = await startVarve();
    const stats: Stats = await getStats(client);
    const signer = await verifyRequest(new Request("http://localhost"), { secretFor: () => null });
    export const typed: [Exactly<typeof stats.space_saved, number>, Exactly<typeof signer.version, 2 | 4>, Exactly<typeof client.endpoint, string>] = [true, true, true];`,
  );
  const flags = ["--noEmit", "--strict", "--target", "es2022", "--module", module, ...surroundings];
  expect(await output(`${CHECKOUT}/node_modules/.bin/tsc`, [...flags, "typed.ts"])).toBe("");
});
