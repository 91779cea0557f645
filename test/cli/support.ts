// Runs the command line inside the test's process, with an environment and a home of its own.

import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";
import { PassThrough, Readable } from "node:stream";
import { buffer } from "node:stream/consumers";
import { ListObjectsV2Command } from "@aws-sdk/client-s3";
import { onTestFinished } from "vitest";
import { runCli } from "../../src/cli/program.ts";
import { createClient, upload } from "../../src/client/index.ts";
import { ROOT, type TestServer } from "../support/server.ts";

export interface RunOptions {
  environment?: Record<string, string | undefined>;
  stdin?: string | Uint8Array;
  terminal?: boolean;
  signal?: AbortSignal;
}

/** A folder that holds these files, and goes when the test ends. */
export function folderWith(files: Record<string, string | Uint8Array> = {}) {
  const folder = mkdtempSync(path.join(tmpdir(), "varve-test-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    writeFileSync(path.join(folder, name), content);
  }
  return folder;
}

export function filesIn(folder: string) {
  const files = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) =>
    entry.isFile(),
  );
  const paths = files.map((file) => path.join(file.parentPath, file.name));
  return Object.fromEntries(paths.map((file) => [path.relative(folder, file), readFileSync(file, "utf8")]));
}

export async function keysIn(server: TestServer, bucket: string) {
  const { Contents = [] } = await server.s3.send(new ListObjectsV2Command({ Bucket: bucket }));
  return Contents.map(({ Key }) => Key);
}

export async function bucketOn(server: TestServer, objects: Record<string, string | Uint8Array>) {
  const bucket = await server.newBucket();
  const client = createClient({ endpoint: server.url, credentials: ROOT });
  for (const [key, body] of Object.entries(objects))
    await upload(client, { bucket, key }, body, { packing: false });
  return bucket;
}

export async function objectsIn(server: TestServer, bucket: string) {
  const keys = await keysIn(server, bucket);
  return Object.fromEntries(
    await Promise.all(keys.map(async (key) => [key, String(await server.get(bucket, key))])),
  );
}

export async function run(args: string[], options: RunOptions = {}) {
  const [stdout, stderr] = [new PassThrough(), Object.assign(new PassThrough(), { isTTY: options.terminal })];
  const output = Promise.all([buffer(stdout), buffer(stderr)]);
  const home = folderWith();
  const code = await runCli(args, {
    stdin: Object.assign(Readable.from([Buffer.from(options.stdin ?? "")]), { isTTY: options.terminal }),
    stdout,
    stderr,
    environment: { PATH: process.env.PATH, HOME: home, VARVE_DATA_DIR: home, ...options.environment },
    signal: options.signal ?? new AbortController().signal,
  });
  stdout.end();
  stderr.end();
  const [bytes, errors] = await output;
  return { code, bytes, out: String(bytes), err: String(errors), json: () => JSON.parse(String(bytes)) };
}

export function environmentFor(endpoint: string, { accessKeyId, secretAccessKey } = ROOT) {
  return {
    AWS_ENDPOINT_URL: endpoint,
    AWS_ACCESS_KEY_ID: accessKeyId,
    AWS_SECRET_ACCESS_KEY: secretAccessKey,
  };
}

/** `varve("ls", "-r", { stdin })`, signed in to the server as root. */
export function cliFor(server: TestServer) {
  return (...args: (string | RunOptions)[]) => {
    const options = args.find((arg) => typeof arg !== "string");
    const environment = { ...environmentFor(server.url), ...options?.environment };
    return run(
      args.filter((arg) => typeof arg === "string"),
      { ...options, environment },
    );
  };
}
