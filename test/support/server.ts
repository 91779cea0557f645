// The real Worker in workerd, with the AWS SDK pointed at it.

import {
  CreateBucketCommand,
  GetObjectCommand,
  PutObjectCommand,
  type PutObjectCommandInput,
  S3Client,
  type S3ClientConfig,
} from "@aws-sdk/client-s3";
import { AwsClient } from "aws4fetch";
import { afterAll, beforeAll, expect, inject, vi } from "vitest";
import { type RunningWorker, runWorker } from "../../src/local/run.ts";

export interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
}

export const ROOT: Credentials = {
  accessKeyId: "VARVETESTROOT",
  secretAccessKey: "root-secret-for-tests-only",
};
export const BOOTSTRAP_PASSWORD = "bootstrap-password-for-tests";

const DEFAULT_VARIABLES = {
  VARVE_ACCESS_KEY_ID: ROOT.accessKeyId,
  VARVE_SECRET_ACCESS_KEY: ROOT.secretAccessKey,
  VARVE_MASTER_KEY: "11".repeat(32),
  VARVE_BOOTSTRAP_PASSWORD: BOOTSTRAP_PASSWORD,
  // Tests send many bad signatures from one address.
  VARVE_RATE_LIMIT_FREE_ATTEMPTS: "1000000",
  VARVE_RATE_LIMIT_MAX_ATTEMPTS: "1000000",
};

/** Logged by test/support/worker.ts when the Worker does what production would refuse. */
const LIMIT_VIOLATION = "PLATFORM LIMIT";

export interface ServerOptions {
  /** Added to the defaults. An empty value unsets one. */
  variables?: Record<string, string>;
  /** For tests that restart on the same state. */
  dataDirectory?: string;
}

export class TestServer {
  /** Every line that the Worker logged. Set TEST_LOGS=1 to print them too. */
  readonly logs: string[] = [];
  worker: RunningWorker;
  /** Signed in as root. */
  s3: S3Client;
  #buckets = 0;
  #clients: S3Client[] = [];

  async start({ variables, dataDirectory }: ServerOptions = {}) {
    this.worker = await runWorker(inject("workerBuild"), {
      variables: { ...DEFAULT_VARIABLES, ...variables },
      dataDirectory,
      cron: false,
      onLog: ({ message }) => {
        this.logs.push(message);
        if (process.env.TEST_LOGS) console.log(message);
      },
    });
    this.s3 = this.client(ROOT);
    return this;
  }

  async stop() {
    for (const client of this.#clients.splice(0)) client.destroy();
    await this.worker.stop();
    expect(this.logs.filter((line) => line.includes(LIMIT_VIOLATION))).toEqual([]);
  }

  get url() {
    return this.worker.url;
  }

  /** Never retries, so that a test sees each failure. */
  client(credentials: Credentials, config: S3ClientConfig = {}) {
    const client = new S3Client({
      endpoint: this.url,
      region: "us-east-1",
      forcePathStyle: true,
      credentials: { ...credentials },
      maxAttempts: 1,
      // workerd closes a connection after five idle seconds, and a reuse at that moment would fail.
      requestHandler: { httpAgent: { keepAlive: false } },
      ...config,
    });
    this.#clients.push(client);
    return client;
  }

  /** A request signed with SigV4, or an anonymous one for null. */
  fetch(path: string, init: RequestInit = {}, credentials: Credentials | null = ROOT) {
    if (!credentials) return fetch(this.url + path, init);
    return new AwsClient({ ...credentials, service: "s3", region: "auto", retries: 0 }).fetch(
      this.url + path,
      init,
    );
  }

  /** Calls a route below /_/api and gives its status and JSON, whatever they are. */
  async call(method: string, route: string, body?: unknown, credentials: Credentials | null = ROOT) {
    const json =
      body === undefined
        ? {}
        : { body: JSON.stringify(body), headers: { "content-type": "application/json" } };
    const response = await this.fetch(`/_/api${route}`, { method, ...json }, credentials);
    return { status: response.status, body: JSON.parse((await response.text()) || "null") };
  }

  /** As `call`, but insists on success and gives the JSON alone. */
  async api(method: string, route: string, body?: unknown, credentials: Credentials | null = ROOT) {
    const answer = await this.call(method, route, body, credentials);
    expect(answer.status, `${method} ${route}: ${JSON.stringify(answer.body)}`).toBeLessThan(300);
    return answer.body;
  }

  async createUser(name: string, rules: unknown[] = []): Promise<Credentials> {
    const user = await this.api("POST", "/admin/users", { name, rules });
    return { accessKeyId: user.access_key_id, secretAccessKey: user.secret_access_key };
  }

  async newBucket(client = this.s3) {
    const bucket = `bucket-${++this.#buckets}`;
    await client.send(new CreateBucketCommand({ Bucket: bucket }));
    return bucket;
  }

  put(bucket: string, key: string, body: Uint8Array | string, more: Partial<PutObjectCommandInput> = {}) {
    return this.s3.send(new PutObjectCommand({ Bucket: bucket, Key: key, Body: body, ...more }));
  }

  async get(bucket: string, key: string, range?: string) {
    const { Body } = await this.s3.send(new GetObjectCommand({ Bucket: bucket, Key: key, Range: range }));
    return Buffer.from((await Body?.transformToByteArray()) ?? []);
  }

  stats(bucket?: string) {
    return this.api("GET", bucket ? `/stats?bucket=${bucket}` : "/stats");
  }

  /** Waits until the packer has nothing left to do, and gives the stats. */
  async packed(bucket?: string) {
    const idle = async () => (await this.stats(bucket)).pending_objects === 0;
    await vi.waitUntil(idle, { timeout: 120_000, interval: 50 });
    return this.stats(bucket);
  }

  maintain() {
    return this.api("POST", "/admin/maintenance");
  }

  /** The Worker's own bindings, for looking behind the scenes and for doing damage. */
  r2() {
    return this.worker.miniflare.getR2Bucket("BLOBS");
  }

  async sql(text: string, ...values: unknown[]) {
    const database = await this.worker.miniflare.getD1Database("DB");
    const statement = database.prepare(text).bind(...values);
    return (await statement.all()).results;
  }
}

/** The caller stops it. */
export function startServer(options: ServerOptions = {}) {
  return new TestServer().start(options);
}

/** One server for the tests of a file or a `describe`. */
export function useServer(options: ServerOptions = {}) {
  const server = new TestServer();
  beforeAll(() => server.start(options).then(() => undefined));
  afterAll(() => server.stop());
  return server;
}
