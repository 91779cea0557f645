// A fresh local deployment with its state on disk, and the AWS SDK as its client.

import { createHash, type Hash } from "node:crypto";
import { mkdir, mkdtemp, rm } from "node:fs/promises";
import path from "node:path";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { CreateBucketCommand, GetObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { Upload } from "@aws-sdk/lib-storage";
import { AwsClient } from "aws4fetch";
import type { ObjectInfo, Stats } from "../../src/contract/storage.ts";
import { type RunningWorker, runWorker } from "../../src/local/run.ts";
import { MiB } from "../../src/worker/core/bytes.ts";
import { buildOf, programOf, type WorkerKind } from "./builds.ts";
import { BENCH_DIRECTORY } from "./corpus.ts";

export const BUCKET = "bench";
export const CREDENTIALS = { accessKeyId: "VARVEBENCH", secretAccessKey: "secret-for-the-benchmark" };
export const signer = new AwsClient({ ...CREDENTIALS, service: "s3", region: "auto", retries: 0 });

const PACKING_DEADLINE_MS = 30 * 60_000;
/** The AWS CLI's part size. */
const PART_BYTES = 8 * MiB;

interface Place {
  bucket?: string;
  versionId?: string;
}

function* hashing(chunks: Iterable<Uint8Array>, hash: Hash): Generator<Uint8Array> {
  for (const chunk of chunks) {
    hash.update(chunk);
    yield chunk;
  }
}

export class Deployment {
  readonly worker: RunningWorker;
  readonly directory: string;
  readonly logs: string[];
  readonly s3: S3Client;

  constructor(worker: RunningWorker, directory: string, logs: string[]) {
    this.worker = worker;
    this.directory = directory;
    this.logs = logs;
    const credentials = { ...CREDENTIALS };
    this.s3 = new S3Client({
      endpoint: worker.url,
      region: "auto",
      forcePathStyle: true,
      credentials,
      maxAttempts: 1,
      // workerd closes a connection that idles for 5 s, and a busy client may reuse it before it notices.
      requestHandler: { httpAgent: { keepAlive: false, maxSockets: Number.POSITIVE_INFINITY } },
    });
  }

  /** Starts on the state in `directory`, with nothing in the isolate's memory. */
  static async open(
    kind: WorkerKind,
    directory: string,
    variables: Record<string, string> = {},
  ): Promise<Deployment> {
    const logs: string[] = [];
    const worker = await runWorker(await buildOf(kind), {
      dataDirectory: directory,
      cron: false,
      inspector: true,
      onLog: ({ message }) => logs.push(message),
      variables: {
        VARVE_ACCESS_KEY_ID: CREDENTIALS.accessKeyId,
        VARVE_SECRET_ACCESS_KEY: CREDENTIALS.secretAccessKey,
        VARVE_MASTER_KEY: "be".repeat(32),
        VARVE_GC_GRACE_SECONDS: "0",
        VARVE_SCRUB_INTERVAL_DAYS: "0",
        ...variables,
      },
    });
    return new Deployment(worker, directory, logs);
  }

  async stop(): Promise<void> {
    this.s3.destroy();
    await this.worker.stop();
  }

  /** On workerd's own socket: the local server's relay is slower than the bare Worker. */
  objectUrl(key: string, bucket = BUCKET): string {
    return `${this.worker.directUrl}/${bucket}/${key}`;
  }

  async createBucket(name = BUCKET): Promise<void> {
    await this.s3.send(new CreateBucketCommand({ Bucket: name }));
  }

  async fetch(route: string, init?: RequestInit): Promise<Response> {
    const response = await signer.fetch(this.worker.url + route, init);
    if (!response.ok) throw new Error(`${route} answered ${response.status}: ${await response.text()}`);
    return response;
  }

  async api<T>(method: string, route: string): Promise<T> {
    return (await (await this.fetch(`/_/api${route}`, { method })).json()) as T;
  }

  /** Gives the SHA-256 of what was sent. */
  async upload(key: string, chunks: Iterable<Uint8Array>, bucket = BUCKET): Promise<string> {
    const hash = createHash("sha256");
    const Body = Readable.from(hashing(chunks, hash), { objectMode: false });
    await new Upload({
      client: this.s3,
      params: { Bucket: bucket, Key: key, Body },
      partSize: PART_BYTES,
    }).done();
    return hash.digest("hex");
  }

  /** Downloads an object in one request, and fails unless it has the given SHA-256. */
  async check(key: string, sha256: string, { bucket = BUCKET, versionId }: Place = {}): Promise<void> {
    const { Body } = await this.s3.send(
      new GetObjectCommand({ Bucket: bucket, Key: key, VersionId: versionId }),
    );
    const hash = createHash("sha256");
    if (Body instanceof Readable) for await (const chunk of Body) hash.update(chunk);
    if (hash.digest("hex") !== sha256) throw new Error(`${key} came back with other bytes.`);
  }

  async waitForPacker(pollMs = 100): Promise<Stats> {
    for (const deadline = Date.now() + PACKING_DEADLINE_MS; Date.now() < deadline; await sleep(pollMs)) {
      const stats = await this.api<Stats>("GET", "/stats");
      if (stats.pending_objects === 0) return stats;
    }
    throw new Error("The packer did not finish.");
  }

  async insistOnDelta(key: string, bucket = BUCKET): Promise<void> {
    const { storage } = await this.api<ObjectInfo>("GET", `/object?bucket=${bucket}&key=${key}`);
    if (storage.form !== "delta") throw new Error(`${key} was not packed: ${storage.explanation}`);
  }

  /** Lets maintenance finish, then adds up all that R2 holds, the index's snapshot included. */
  async bytesInR2(): Promise<number> {
    for (let round = 0; round < 3; round++) {
      await this.waitForPacker();
      await this.api("POST", "/admin/maintenance");
    }
    const r2 = await this.worker.miniflare.getR2Bucket("BLOBS");
    let total = 0;
    for (let page = await r2.list(); ; page = await r2.list({ cursor: page.cursor })) {
      for (const object of page.objects) total += object.size;
      if (!page.truncated) return total;
    }
  }
}

export async function withDirectory<T>(work: (directory: string) => Promise<T>): Promise<T> {
  await mkdir(BENCH_DIRECTORY, { recursive: true });
  const directory = await mkdtemp(path.join(BENCH_DIRECTORY, "state-"));
  try {
    return await work(directory);
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}

export async function whileOpen<T>(
  opening: Promise<Deployment>,
  work: (deployment: Deployment) => Promise<T>,
): Promise<T> {
  const deployment = await opening;
  try {
    return await work(deployment);
  } finally {
    await deployment.stop();
  }
}

/** A new deployment with one empty bucket, which is gone afterwards. */
export function withDeployment<T>(
  kind: WorkerKind,
  work: (deployment: Deployment) => Promise<T>,
  variables?: Record<string, string>,
): Promise<T> {
  return withDirectory((directory) =>
    whileOpen(Deployment.open(kind, directory, variables), async (deployment) => {
      if (programOf(kind) !== "bare") await deployment.createBucket();
      return work(deployment);
    }),
  );
}
