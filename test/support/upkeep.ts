// Looking behind the scenes of a test server, doing damage there, and restarting it.

import { cp, mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { DeleteObjectCommand } from "@aws-sdk/client-s3";
import { expect, onTestFinished } from "vitest";
import { edited, KiB, noise, sha256 } from "./data.ts";
import { TestServer } from "./server.ts";

export const NO_GRACE = { VARVE_GC_GRACE_SECONDS: "0" };

export async function r2Keys(server: TestServer, prefix = "blobs/") {
  const { objects } = await (await server.r2()).list({ prefix });
  return objects.map(({ key }) => key);
}

/** The R2 keys of an object's own blobs. */
export async function blobsOf(server: TestServer, bucket: string, key: string) {
  const found = await server.sql(
    `SELECT 'blobs/' || contents.id || '/' || (value ->> 'id') AS blob
     FROM buckets JOIN versions ON versions.bucket_id = buckets.id JOIN contents ON contents.id = content_id,
       json_each(blobs)
     WHERE name = ? AND versions.key = ? AND is_latest`,
    bucket,
    key,
  );
  return found.map(({ blob }) => String(blob));
}

export async function readStored(server: TestServer, blob: string) {
  const object = await (await server.r2()).get(blob);
  if (!object) throw new Error(`R2 has no ${blob}`);
  return new Uint8Array(await object.arrayBuffer());
}

/** Rewrites a blob in R2, and gives a function that puts it back. */
export async function tamper(server: TestServer, blob: string, change: (stored: Uint8Array) => Uint8Array) {
  const r2 = await server.r2();
  const stored = await readStored(server, blob);
  await r2.put(blob, change(stored.slice()));
  return () => r2.put(blob, stored);
}

export function flipping(at: number) {
  return (stored: Uint8Array) => stored.with(at, (stored.at(at) ?? 0) ^ 1);
}

export function remove(server: TestServer, bucket: string, key: string) {
  return server.s3.send(new DeleteObjectCommand({ Bucket: bucket, Key: key }));
}

/** Uploads `app-1` and so on, which end as one reference and its deltas. */
export async function putReleases(server: TestServer, bucket: string, count: number, seed: string = bucket) {
  const first = noise(100 * KiB, seed);
  const releases = new Map<string, Buffer>();
  for (let number = 1; number <= count; number++) {
    const bytes = number === 1 ? first : edited(first, number);
    releases.set(`app-${number}`, bytes);
    await server.put(bucket, `app-${number}`, bytes);
  }
  expect((await server.packed(bucket)).delta_objects).toBeGreaterThanOrEqual(count - 1);
  return releases;
}

export async function expectObjects(
  server: TestServer,
  bucket: string,
  objects: Iterable<[string, Uint8Array | string]>,
) {
  for (const [key, bytes] of objects) expect(sha256(await server.get(bucket, key)), key).toBe(sha256(bytes));
}

/** Runs rounds until the packer has no jobs left, and one more to collect what it has let go of. */
export async function settle(server: TestServer) {
  await server.maintain();
  await expect.poll(() => server.sql("SELECT content_id FROM jobs")).toEqual([]);
  return server.maintain();
}

/** Repeats the request until the recovery is done, as docs/recovery.md says. */
export async function recover(server: TestServer) {
  for (;;) {
    const status = await server.api("POST", "/admin/recovery");
    if (status.phase === "done") return status;
  }
}

/** A server of one test's own, with its state on disk. */
export class DurableServer extends TestServer {
  #root = "";
  #variables: Record<string, string> = {};

  static async open(variables: Record<string, string> = {}) {
    const server = new DurableServer();
    server.#root = await mkdtemp(path.join(tmpdir(), "varve-data-"));
    server.#variables = variables;
    onTestFinished(() => server.stop().finally(() => rm(server.#root, { recursive: true, force: true })));
    return server.start({ variables, dataDirectory: server.#root });
  }

  /** `meanwhile` gets the directory of D1's files. */
  async restart(variables: Record<string, string> = {}, meanwhile = async (_d1: string) => {}) {
    await this.stop();
    await meanwhile(path.join(this.#root, "d1"));
    await this.start({ variables: { ...this.#variables, ...variables }, dataDirectory: this.#root });
  }

  loseIndex(variables: Record<string, string> = {}) {
    return this.restart(variables, (d1) => rm(d1, { recursive: true }));
  }

  /** Gives a function that takes D1 back to this moment, as Time Travel would. */
  async bookmarkIndex() {
    await this.restart({}, (d1) => cp(d1, `${d1}.saved`, { recursive: true }));
    return () =>
      this.restart({}, async (d1) => {
        await rm(d1, { recursive: true });
        await cp(`${d1}.saved`, d1, { recursive: true });
      });
  }
}
