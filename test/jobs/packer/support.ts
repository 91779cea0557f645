// A bucket on the real Worker, seen the way the packing tests need it.

import { DeleteObjectCommand } from "@aws-sdk/client-s3";
import { expect, vi } from "vitest";
import type { Storage } from "../../../src/contract/storage.ts";
import { sha256 } from "../../support/data.ts";
import type { TestServer } from "../../support/server.ts";

const PATIENCE = { timeout: 120_000, interval: 30 };

export class Shelf {
  readonly server: TestServer;
  readonly bucket: string;
  readonly #digests = new Map<string, string>();

  constructor(server: TestServer, bucket: string) {
    this.server = server;
    this.bucket = bucket;
  }

  /** Uploads without waiting for the packer. */
  async send(key: string, body: Buffer, headers: Record<string, string> = {}) {
    const response = await this.server.fetch(`/${this.bucket}/${key}`, { method: "PUT", body, headers });
    expect(response.status, await response.text()).toBe(200);
    this.#digests.set(key, sha256(body));
  }

  async add(key: string, body: Buffer, headers: Record<string, string> = {}) {
    await this.send(key, body, headers);
    await this.settled();
    return this.storage(key);
  }

  async remove(key: string) {
    await this.server.s3.send(new DeleteObjectCommand({ Bucket: this.bucket, Key: key }));
    this.#digests.delete(key);
  }

  /** Waits for every job, repacks included, and gives the stats. */
  async settled() {
    const jobs = "SELECT content_id FROM jobs JOIN buckets ON id = bucket_id WHERE name = ?";
    await vi.waitFor(async () => expect(await this.server.sql(jobs, this.bucket)).toEqual([]), PATIENCE);
    return this.server.stats(this.bucket);
  }

  async storage(key: string): Promise<Storage> {
    return (await this.server.api("GET", `/object?bucket=${this.bucket}&key=${key}`)).storage;
  }

  async expectIntact() {
    for (const [key, digest] of this.#digests)
      expect(sha256(await this.server.get(this.bucket, key)), key).toBe(digest);
  }

  /** Flips a bit near the end of the first blob that holds this key's content. */
  async damage(key: string) {
    const { content_id: id } = await this.storage(key);
    const [{ blob }] = await this.server.sql(
      "SELECT blobs ->> '$[0].id' AS blob FROM contents WHERE id = ?",
      id,
    );
    const r2 = await this.server.r2();
    const bytes = new Uint8Array((await (await r2.get(`blobs/${id}/${blob}`))?.arrayBuffer()) ?? []);
    bytes[bytes.length - 10] ^= 1;
    await r2.put(`blobs/${id}/${blob}`, bytes);
  }
}

export async function newShelf(server: TestServer) {
  return new Shelf(server, await server.newBucket());
}
