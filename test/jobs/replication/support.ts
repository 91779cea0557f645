// Buckets that replicate, seen through the AWS SDK.

import { type ReplicationRule, S3 } from "@aws-sdk/client-s3";
import { expect } from "vitest";
import { type Credentials, ROOT, type TestServer } from "../../support/server.ts";
import { send, signV4 } from "../../support/signer.ts";

export const DELETIONS = { DeleteMarkerReplication: { Status: "Enabled" } } as const;
export const EXISTING = { ExistingObjectReplication: { Status: "Enabled" } } as const;

export function s3At({ url }: { url: string }, credentials: Credentials = ROOT) {
  const requestHandler = { httpAgent: { keepAlive: false } };
  const settings = { region: "us-east-1", forcePathStyle: true, maxAttempts: 1, requestHandler };
  return new S3({ endpoint: url, credentials: { ...credentials }, ...settings });
}

export function ruleTo(target: string, more: Partial<ReplicationRule> = {}): ReplicationRule {
  return { Status: "Enabled", Filter: {}, Destination: { Bucket: `arn:varve:s3:::${target}` }, ...more };
}

let targets = 0;

export async function addTarget(server: TestServer, url: string, bucket: string, credentials = ROOT) {
  const name = `copy-${++targets}`;
  const keys = { access_key_id: credentials.accessKeyId, secret_access_key: credentials.secretAccessKey };
  await server.api("POST", "/admin/targets", { name, kind: "s3", url, bucket, ...keys });
  return name;
}

/** One bucket of a server. */
export class Side {
  readonly server: TestServer;
  readonly Bucket: string;

  constructor(server: TestServer, bucket: string) {
    this.server = server;
    this.Bucket = bucket;
  }

  static async on(server: TestServer, { versioned = false } = {}) {
    const side = new Side(server, await server.newBucket());
    const VersioningConfiguration = { Status: "Enabled" } as const;
    if (versioned) await side.s3.putBucketVersioning({ Bucket: side.Bucket, VersioningConfiguration });
    return side;
  }

  get s3() {
    return s3At(this.server);
  }

  configure(...Rules: ReplicationRule[]) {
    return this.s3.putBucketReplication({
      Bucket: this.Bucket,
      ReplicationConfiguration: { Role: "", Rules },
    });
  }

  /** Gives the target's name. `url` is for a proxy in between. */
  async replicateTo(other: Side, rule: Partial<ReplicationRule> = {}, url = other.server.url) {
    const target = await addTarget(this.server, url, other.Bucket);
    await this.configure(ruleTo(target, rule));
    return target;
  }

  put(key: string, body: Uint8Array | string, more = {}) {
    return this.server.put(this.Bucket, key, body, more);
  }

  /** SDKs refuse to send headers that are not ASCII. */
  async putRaw(key: string, headers: Record<string, string>) {
    const request = { method: "PUT", url: `${this.server.url}/${this.Bucket}/${key}`, headers, body: key };
    expect((await send(signV4(request, ROOT))).status).toBe(200);
  }

  remove(Key: string, VersionId?: string) {
    return this.s3.deleteObject({ Bucket: this.Bucket, Key, VersionId });
  }

  tag(Key: string, tags: Record<string, string>, VersionId?: string) {
    const TagSet = Object.entries(tags).map(([Key, Value]) => ({ Key, Value }));
    return this.s3.putObjectTagging({ Bucket: this.Bucket, Key, VersionId, Tagging: { TagSet } });
  }

  async tags(Key: string, VersionId?: string) {
    const { TagSet = [] } = await this.s3.getObjectTagging({ Bucket: this.Bucket, Key, VersionId });
    return Object.fromEntries(TagSet.map(({ Key, Value }) => [Key, Value]));
  }

  async status(Key: string, VersionId?: string) {
    return (await this.s3.headObject({ Bucket: this.Bucket, Key, VersionId })).ReplicationStatus;
  }

  /** A key's versions as text, oldest first, with null for a delete marker. */
  async history(Key: string) {
    const { Versions = [], DeleteMarkers = [] } = await this.s3.listObjectVersions({
      Bucket: this.Bucket,
      Prefix: Key,
    });
    const read = async (VersionId?: string) =>
      (await this.s3.getObject({ Bucket: this.Bucket, Key, VersionId })).Body?.transformToString();
    const all = [...Versions, ...DeleteMarkers].toSorted((a, b) =>
      String(a.VersionId) < String(b.VersionId) ? -1 : 1,
    );
    return Promise.all(all.map((entry) => ("Size" in entry ? read(entry.VersionId) : null)));
  }

  async progress() {
    return (await this.server.api("GET", `/buckets/${this.Bucket}/replication`)).targets[0];
  }

  /** Ships the journal, which saves the wait for the next shipment, and waits until the target has no backlog. */
  async drained(target: string) {
    await this.server.maintain();
    const left = async () => {
      const { backlog, unread_pieces } = await this.server.api("GET", `/admin/targets/${target}`);
      return backlog + unread_pieces;
    };
    await expect.poll(left).toBe(0);
  }
}
