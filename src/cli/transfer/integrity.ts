// Checking bytes against what the server says about an object.

import { createHash } from "node:crypto";
import { forEachConcurrently } from "../../client/concurrency.ts";
import {
  type Client,
  download,
  headObject,
  isClientError,
  type ObjectHead,
  type ObjectRef,
  type Progress,
} from "../../client/index.ts";
import { VarveError } from "../../shared/errors.ts";
import { sumOf } from "../output/format.ts";

export type Chunks = AsyncIterable<Uint8Array>;

export interface Check {
  /** Such as "MD5". */
  name: string;
  expected: string;
  update(chunk: Uint8Array): void;
  /** Called once, after the last chunk. */
  actual(): string;
}

const PARALLEL_HEADS = 8;

export function digestCheck(name: "MD5" | "SHA-256", expected: string): Check {
  const hash = createHash(name === "MD5" ? "md5" : "sha256");
  return { name, expected, update: (chunk) => hash.update(chunk), actual: () => hash.digest("hex") };
}

/** The ETag of a multipart object is the MD5 of its parts' MD5s. */
function partsCheck(etag: string, sizes: number[]): Check {
  const hashes = sizes.map(() => createHash("md5"));
  let [part, filled] = [0, 0];
  return {
    name: "ETag",
    expected: etag,
    update(chunk): void {
      for (let rest = chunk; rest.length > 0; ) {
        const room = (sizes[part] ?? Number.POSITIVE_INFINITY) - filled;
        hashes[part]?.update(rest.subarray(0, room));
        [part, filled] = rest.length < room ? [part, filled + rest.length] : [part + 1, 0];
        rest = rest.subarray(room);
      }
    },
    actual: () =>
      `${createHash("md5")
        .update(Buffer.concat(hashes.map((hash) => hash.digest())))
        .digest("hex")}-${sizes.length}`,
  };
}

/** Null if the server cannot tell. */
async function partSizes(
  client: Client,
  ref: ObjectRef,
  object: ObjectHead,
  count: number,
): Promise<number[] | null> {
  const sizes = new Array<number>(count).fill(0);
  try {
    await forEachConcurrently(sizes.keys(), PARALLEL_HEADS, async (index) => {
      const part = await headObject(client, ref, { partNumber: index + 1 });
      if (part.etag !== object.etag)
        throw new VarveError("PreconditionFailed", "The object changed while it was read.");
      sizes[index] = Number(part.headers.get("content-length"));
    });
  } catch (error) {
    if (isClientError(error) && [400, 416, 501].includes(error.status)) return null;
    throw error;
  }
  return sumOf(sizes, (size) => size) === object.size ? sizes : null;
}

/** Null when the server offers nothing to check against but the length. Varve always does. */
export async function checkFor(client: Client, ref: ObjectRef, object: ObjectHead): Promise<Check | null> {
  const { etag, checksum, headers } = object;
  if (checksum?.algorithm === "sha256" && !checksum.value.includes("-") && !etag.includes("-")) {
    return digestCheck("SHA-256", Buffer.from(checksum.value, "base64").toString("hex"));
  }
  const [isDigest, parts] = /^[0-9a-f]{32}(?:-(\d{1,5}))?$/.exec(etag) ?? [];
  // With keys from KMS, AWS gives ETags that only look like digests.
  if (!isDigest || headers.get("x-amz-server-side-encryption")?.startsWith("aws:kms")) return null;
  if (parts === undefined) return digestCheck("MD5", etag);
  const sizes = await partSizes(client, ref, object, Number(parts));
  return sizes && partsCheck(etag, sizes);
}

/** Passes the chunks on, and fails at their end unless they pass the check. */
export async function* checked(chunks: Chunks, check: Check | null): AsyncGenerator<Uint8Array> {
  for await (const chunk of chunks) {
    check?.update(chunk);
    yield chunk;
  }
  const actual = check?.actual();
  if (check && actual !== check.expected) {
    throw new VarveError(
      "BadDigest",
      `The ${check.name} of the bytes is ${actual}, but should be ${check.expected}.`,
    );
  }
}

/** Downloads an object for `use`, whose chunks fail at their end unless they are the object's bytes. */
export async function withDownload<T>(
  client: Client,
  ref: ObjectRef,
  use: (chunks: Chunks, object: ObjectHead, check: Check | null) => Promise<T>,
  onProgress?: (progress: Progress) => void,
): Promise<T> {
  const object = await download(client, ref, { onProgress });
  try {
    const check = await checkFor(client, ref, object);
    return await use(checked(object.body, check), object, check);
  } finally {
    await object.close();
  }
}
