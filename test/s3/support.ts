// What the S3 tests share.

import { S3, type S3ClientConfig } from "@aws-sdk/client-s3";
import { afterAll, beforeAll, beforeEach } from "vitest";
import { type Credentials, ROOT, type ServerOptions, useServer } from "../support/server.ts";
import { type RawHeaders, send, signV4 } from "../support/signer.ts";

/** A server, the SDK with a method for each operation, and a fresh bucket for each test. */
export function useS3(options: ServerOptions = {}) {
  const clients: S3[] = [];
  afterAll(() => {
    for (const client of clients) client.destroy();
  });
  const server = useServer(options);
  const context = {
    server,
    s3: new S3(),
    Bucket: "",

    connect(credentials: Credentials, config: S3ClientConfig = {}) {
      const settings = { endpoint: server.url, region: "us-east-1", forcePathStyle: true, maxAttempts: 1 };
      const client = new S3({ ...settings, credentials: { ...credentials }, ...config });
      clients.push(client);
      return client;
    },

    /** `path` follows the bucket's name and is sent as it stands. Null credentials send it unsigned. */
    raw(
      method: string,
      path: string,
      headers: RawHeaders = {},
      body: string | Uint8Array = "",
      credentials: Credentials | null = ROOT,
    ) {
      const request = { method, url: `${server.url}/${context.Bucket}${path}`, headers, body };
      return send(credentials ? signV4(request, credentials) : request);
    },

    async text(Key: string, VersionId?: string) {
      const { Body } = await context.s3.getObject({ Bucket: context.Bucket, Key, VersionId });
      return Body?.transformToString();
    },

    async keys() {
      const { Contents = [] } = await context.s3.listObjectsV2({ Bucket: context.Bucket });
      return Contents.map(({ Key }) => Key);
    },

    setVersioning(Status: "Enabled" | "Suspended") {
      return context.s3.putBucketVersioning({ Bucket: context.Bucket, VersioningConfiguration: { Status } });
    },

    /** Starts an upload and sends its parts, numbered from 1. The result is ready for Complete. */
    async uploadParts(Key: string, bodies: (Uint8Array | string)[], start: object = {}) {
      const { s3, Bucket } = context;
      const { UploadId, ChecksumAlgorithm } = await s3.createMultipartUpload({ Bucket, Key, ...start });
      const Parts = await Promise.all(
        bodies.map(async (Body, index) => {
          const PartNumber = index + 1;
          const { $metadata, ...part } = await s3.uploadPart({
            Bucket,
            Key,
            UploadId,
            PartNumber,
            Body,
            ChecksumAlgorithm,
          });
          return { ...part, PartNumber };
        }),
      );
      return { Bucket, Key, UploadId, MultipartUpload: { Parts } };
    },
  };
  beforeAll(() => {
    context.s3 = context.connect(ROOT);
  });
  beforeEach(async () => {
    context.Bucket = await server.newBucket();
  });
  return context;
}

/** How an SDK call ended, such as "404 NoSuchKey", or "ok". */
export function outcome(call: Promise<unknown>) {
  return call.then(
    () => "ok",
    (error) => `${error.$metadata?.httpStatusCode} ${error.name}`,
  );
}

/** The same for a raw request. */
export async function rawOutcome(request: Promise<{ status: number; code: string | undefined }>) {
  const { status, code } = await request;
  return status < 300 ? "ok" : `${status} ${code}`;
}
