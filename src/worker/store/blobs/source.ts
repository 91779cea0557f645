import type { ByteRange, ByteStream } from "../../core/streams.ts";
import type { EncryptionKeys } from "./seal.ts";

export interface StoredRange {
  /** Of the whole object. */
  size: number;
  body: ByteStream;
  bytes(): Promise<Uint8Array>;
}

/** All that it takes to read blobs. A `Runtime` is one, and `varve rescue` makes one without any binding. */
export interface BlobSource {
  readonly settings: EncryptionKeys;
  /** Both give null when there is no such object. */
  readonly r2: {
    get(key: string, options: { range: ByteRange }): Promise<StoredRange | null>;
    head(key: string): Promise<{ size: number } | null>;
  };
}
