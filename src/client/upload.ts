import {
  bareEtag,
  conditionHeaders,
  type WriteConditions,
  type WriteOptions,
  writeHeaders,
} from "./attributes.ts";
import { type ByteSource, cutIntoPieces, type Piece, sourceOf, type UploadBody } from "./body.ts";
import type { Client } from "./client.ts";
import { VarveClientError } from "./errors.ts";
import { MAX_PARTS, type Written, writeInParts } from "./multipart.ts";
import { type ObjectRef, objectPath } from "./paths.ts";
import { type Call, type Cancellable, sendForHeaders } from "./request.ts";

const MiB = 1024 * 1024;
const MIN_PART_BYTES = 5 * MiB;
const DEFAULT_PART_BYTES = 8 * MiB;
const DEFAULT_CONCURRENCY = 4;

export interface Progress {
  bytes: number;
  /** Undefined for a stream of unknown length. */
  total: number | undefined;
}

export interface UploadOptions extends WriteOptions, WriteConditions, Cancellable {
  /** The length of a stream, if known. A stream of another length is then refused. */
  size?: number | undefined;
  /** Default 8 MiB, or what it takes to stay within 10,000 parts. Smaller bodies go in one request. */
  partSize?: number | undefined;
  /** Parts in flight. Default 4. Memory use is about `partSize` times this. */
  concurrency?: number | undefined;
  onProgress?: ((progress: Progress) => void) | undefined;
}

export function partSizeFor(size: number | undefined, wanted = DEFAULT_PART_BYTES): number {
  if (!Number.isInteger(wanted) || wanted < MIN_PART_BYTES) {
    throw new VarveClientError("InvalidArgument", "The part size must be at least 5 MiB.");
  }
  return Math.max(wanted, Math.ceil((size ?? 0) / MAX_PARTS / MiB) * MiB);
}

/** Stores a body of any length. Whatever fails, the key holds what it held before or the whole body. */
export async function upload(
  client: Client,
  ref: ObjectRef,
  body: UploadBody,
  options: UploadOptions = {},
): Promise<Written> {
  const path = objectPath(client, ref);
  const { signal, concurrency = DEFAULT_CONCURRENCY } = options;
  const source = sourceOf(body);
  const total = source.size ?? options.size;
  const partSize = Math.min(partSizeFor(total, options.partSize), total ?? Number.POSITIVE_INFINITY);
  const contentType = options.contentType ?? (body instanceof Blob ? body.type : undefined);
  const headers = writeHeaders({ ...options, contentType });
  const conditions = conditionHeaders(options);

  let sent = 0;
  const put = async (
    bytes: Piece["bytes"],
    call: Pick<Call, "query" | "headers" | "once">,
  ): Promise<Headers> => {
    let counted = 0;
    // A repeated request starts again from nothing, but progress never moves back.
    const onSent = (reached: number): void => {
      sent += Math.max(0, reached - counted);
      counted = Math.max(counted, reached);
      options.onProgress?.({ bytes: sent, total });
    };
    const answer = await sendForHeaders(client, {
      ...call,
      method: "PUT",
      path,
      body: bytes,
      onSent,
      signal,
    });
    onSent(bytes.length);
    return answer;
  };

  const spare: ArrayBuffer[] = [];
  const pieces = cutIntoPieces(checkingLength(source.chunks, total), partSize, spare);
  try {
    const first: Piece = (await pieces.next()).value;
    if (first.last) {
      // A conditional write is not retried: if only its answer was lost, the retry would fail the condition
      // against its own first write.
      const once = Object.keys(conditions).length > 0;
      const answer = await put(first.bytes, { headers: { ...headers, ...conditions }, once });
      return {
        etag: bareEtag(answer.get("etag")),
        size: sent,
        versionId: answer.get("x-amz-version-id") ?? undefined,
      };
    }
    const written = await writeInParts(client, {
      path,
      headers,
      conditions,
      concurrency,
      signal,
      pieces: startingWith(first, pieces),
      async sendPart({ bytes }, query) {
        const answer = await put(bytes, { query });
        spare.push(bytes.buffer);
        return bareEtag(answer.get("etag"));
      },
    });
    return { ...written, size: sent };
  } finally {
    await pieces.return(undefined);
  }
}

async function* startingWith<T>(first: T, rest: AsyncIterable<T>): AsyncGenerator<T> {
  yield first;
  yield* rest;
}

/** Catches a file that grows or shrinks while it is read, before the upload is committed. */
async function* checkingLength(
  chunks: ByteSource["chunks"],
  expected: number | undefined,
): AsyncGenerator<Uint8Array> {
  let length = 0;
  for await (const chunk of chunks) {
    length += chunk.length;
    if (expected !== undefined && length > expected) break;
    yield chunk;
  }
  if (expected !== undefined && length !== expected) {
    const change = length > expected ? "longer" : "shorter";
    throw new VarveClientError("IncompleteBody", `The body is ${change} than its stated ${expected} bytes.`);
  }
}
