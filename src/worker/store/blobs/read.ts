// Reads a range of one blob from R2 and checks each frame. A blob that is missing, has the wrong size or fails a
// check gives `DataDamaged`. Recording that in the index is left to the caller (see ../payload.ts).

import { hasCode, VarveError } from "../../../shared/errors.ts";
import { unavailable } from "../../../shared/retry.ts";
import { narrow } from "../../core/buffers.ts";
import { fromUtf8, KiB } from "../../core/bytes.ts";
import { type ByteRange, type ByteStream, type EarlyRead, readStream } from "../../core/streams.ts";
import type { BlobRef } from "../model.ts";
import { type Connection, Connections } from "./connections.ts";
import {
  type BlobDescriptor,
  checkBytes,
  decodeHeader,
  FRAME_BYTES,
  framedLength,
  HEADER_BYTES,
} from "./format.ts";
import { BLOB_STORE } from "./r2.ts";
import { sealFor } from "./seal.ts";
import type { BlobSource } from "./source.ts";
import { readR2, retryWhileThrottled, throttlingAsSlowDown } from "./throttle.ts";

/** How often a body that breaks off without progress is opened again. */
const MAX_RESUMES = 2;
/** Holds any descriptor: a key, its headers and its metadata, however they are escaped. */
const MAX_FRONT_BYTES = 256 * KiB;

export function damagedBlob(key: string, fault: string): VarveError {
  return new VarveError(
    "DataDamaged",
    `Stored data is damaged: ${key} ${fault}. Uploading the same bytes again repairs it.`,
  );
}

/** An open R2 body, and its frames once they are being read. */
interface Body {
  stream: ByteStream;
  frames?: AsyncGenerator<Uint8Array>;
}

/**
 * A range of a blob's payload. It takes one R2 call, unless the body breaks off or `Connections` disconnects it. No
 * byte of a frame is yielded before the whole frame has passed its check.
 */
export class BlobRead implements EarlyRead, Connection {
  use: Connection["use"] = "early";
  readonly #source: BlobSource;
  readonly #connections: Connections;
  readonly #key: string;
  readonly #blob: BlobRef;
  readonly #end: number;
  #position: number;
  /** Null when not connected. Resolves to null if opening the body failed. */
  #body: Promise<Body | null> | null = null;
  #disconnecting: Promise<void> = Promise.resolve();
  #mayStart = true;

  constructor(source: BlobSource, key: string, blob: BlobRef, { offset, length }: ByteRange) {
    this.#source = source;
    this.#connections = Connections.of(source);
    this.#key = key;
    this.#blob = blob;
    this.#position = offset;
    this.#end = offset + length;
  }

  start(): void {
    if (!this.#mayStart || !this.#connections.hasRoom) return;
    this.#mayStart = false;
    this.#connections.touch(this);
    // One attempt only. If it fails, `chunks` tries again and reports the error.
    this.#body = this.#get().catch(() => {
      this.#connections.remove(this);
      return null;
    });
  }

  async *chunks(): AsyncGenerator<Uint8Array> {
    this.#mayStart = false;
    try {
      const seal = await sealFor(this.#source.settings, this.#key, this.#blob);
      while (this.#position < this.#end) {
        const index = Math.floor(this.#position / FRAME_BYTES);
        const frame = await seal.open(await this.#nextStoredFrame(), index + 1);
        if (!frame) throw damagedBlob(this.#key, `fails its check at byte ${this.#remaining().offset}`);
        const piece = narrow(frame, this.#position - index * FRAME_BYTES, this.#end - index * FRAME_BYTES);
        this.#position += piece.length;
        this.use = "idle";
        if (this.#position === this.#end) await this.disconnect();
        yield piece;
      }
    } finally {
      await this.close();
    }
  }

  close(): Promise<void> {
    this.#mayStart = false;
    return this.disconnect();
  }

  disconnect(): Promise<void> {
    const body = this.#body;
    this.#body = null;
    if (body) this.#disconnecting = cancel(body).then(() => this.#connections.remove(this));
    return this.#disconnecting;
  }

  get #stride(): number {
    return FRAME_BYTES + checkBytes(this.#blob.keyId);
  }

  /** Where in the R2 object the frames lie that are still to be read. */
  #remaining(): ByteRange {
    const { stored, length, keyId } = this.#blob;
    const firstFrameAt = stored - framedLength(length, keyId);
    const offset = firstFrameAt + Math.floor(this.#position / FRAME_BYTES) * this.#stride;
    const end = Math.min(stored, firstFrameAt + Math.ceil(this.#end / FRAME_BYTES) * this.#stride);
    return { offset, length: end - offset };
  }

  async #get(): Promise<Body> {
    const object = await this.#source.r2.get(this.#key, { range: this.#remaining() });
    if (!object) throw damagedBlob(this.#key, "is missing");
    if (object.size === this.#blob.stored) return { stream: object.body };
    await object.body.cancel();
    throw damagedBlob(this.#key, "has the wrong size");
  }

  async #connect(): Promise<Body> {
    await this.#disconnecting;
    await this.#connections.admit(this);
    // R2 refuses a range that starts past the object's end, so this failure may mean that the blob is truncated.
    const opening = readR2(() => this.#get()).catch(async (error: unknown) => {
      const size = await sizeAfterFailure(this.#source, this.#key, error);
      throw size === this.#blob.stored ? error : damagedBlob(this.#key, "has the wrong size");
    });
    this.#body = opening.catch(() => null);
    return opening;
  }

  async #readStoredFrame(): Promise<Uint8Array> {
    const body = (await this.#body) ?? (await this.#connect());
    this.#connections.touch(this);
    const { length } = this.#remaining();
    body.frames ??= readStream(body.stream, this.#stride, length);
    const { value } = await body.frames.next();
    if (value?.length !== Math.min(this.#stride, length)) throw new Error("The body ended early.");
    // Reading on to the end of the stream lets the connection be reused.
    if (value.length === length) await body.frames.next();
    return value;
  }

  /** Reads the next frame, and reopens the body if it breaks off. */
  async #resumingRead(): Promise<Uint8Array> {
    for (let resumes = 0; ; resumes++) {
      try {
        return await this.#readStoredFrame();
      } catch (failure) {
        await this.disconnect();
        const error = throttlingAsSlowDown(failure);
        if (error instanceof VarveError) throw error;
        if (resumes === MAX_RESUMES) throw unavailable(BLOB_STORE, error);
      }
    }
  }

  #nextStoredFrame(): Promise<Uint8Array> {
    this.use = "busy";
    return retryWhileThrottled(
      () => this.#resumingRead(),
      () => this.#connections.disconnectAllButBusy(),
    );
  }
}

/** The size of an object whose read has failed. Throws the failure again if the size cannot be its cause. */
async function sizeAfterFailure(source: BlobSource, key: string, failure: unknown): Promise<number> {
  const head = hasCode(failure, "ServiceUnavailable") ? await readR2(() => source.r2.head(key)) : null;
  if (!head) throw failure;
  return head.size;
}

async function cancel(opening: Promise<Body | null>): Promise<void> {
  const body = await opening;
  // A body that has failed has nothing left to free.
  await (body?.frames?.return(undefined) ?? body?.stream.cancel())?.catch(() => undefined);
}

export function readBlob(
  source: BlobSource,
  key: string,
  blob: BlobRef,
  range: ByteRange = { offset: 0, length: blob.length },
): AsyncGenerator<Uint8Array> {
  return new BlobRead(source, key, blob, range).chunks();
}

/** Reads a blob's header and descriptor, without the help of the index. Null when there is no such blob. */
export async function readBlobFront(
  source: BlobSource,
  key: string,
): Promise<{ ref: BlobRef; descriptor: BlobDescriptor } | null> {
  const readFront = async (): Promise<{ stored: number; bytes: Uint8Array } | null> => {
    const object = await source.r2.get(key, { range: { offset: 0, length: MAX_FRONT_BYTES } });
    return object && { stored: object.size, bytes: await object.bytes() };
  };
  const front = await retryWhileThrottled(() => readR2(readFront)).catch(async (error: unknown) => {
    // R2 refuses every range of an empty object.
    throw (await sizeAfterFailure(source, key, error)) === 0 ? damagedBlob(key, "is empty") : error;
  });
  if (!front) return null;
  const header = decodeHeader(front.bytes);
  if (!header) throw damagedBlob(key, "has no header that this version can read");
  const { keyId, payloadLength, descriptorLength } = header;
  const id = key.slice(key.lastIndexOf("/") + 1);
  const ref = { id, length: payloadLength, stored: front.stored, ...(keyId && { keyId }) };
  const seal = await sealFor(source.settings, key, ref);
  const sealed = front.bytes.subarray(HEADER_BYTES, HEADER_BYTES + descriptorLength + checkBytes(keyId));
  const description = await seal.open(sealed, 0);
  if (!description) throw damagedBlob(key, "has a descriptor that fails its check");
  return { ref, descriptor: JSON.parse(fromUtf8(description)) };
}
