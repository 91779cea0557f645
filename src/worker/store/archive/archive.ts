// The archive is what R2 holds about the index: its snapshots and its journal. The files of this folder read
// it without bindings, so they also serve outside the Worker. docs/storage-format.md has the formats.

import { gunzipSync, gzipSync } from "node:zlib";
import { hasCode, VarveError } from "../../../shared/errors.ts";
import { fromUtf8 } from "../../core/bytes.ts";
import type { EncryptionKeys } from "../blobs/seal.ts";

/** An R2 bucket, or a copy of one. Listings are complete, and in order of their keys. */
export interface Archive {
  keys: EncryptionKeys;
  list(prefix: string, after?: string): Promise<string[]>;
  /** The folders directly below `prefix`, each with its prefix and its closing slash. */
  folders(prefix: string): Promise<string[]>;
  /** Null when there is no such object. */
  read(key: string): Promise<Uint8Array | null>;
}

export function encodeDocument(document: object): Uint8Array {
  return gzipSync(JSON.stringify(document));
}

/** The payload has passed the blob's checks, so it is what the Worker wrote and needs no validation. */
export function decodeDocument<Document>(payload: Uint8Array): Document {
  return JSON.parse(fromUtf8(gunzipSync(payload)));
}

export function writtenByNewerRelease(what: string): VarveError {
  return new VarveError("NotImplemented", `${what} was written by a newer version of Varve. Deploy that.`);
}

/** For `catch`, where a damaged object counts as an absent one. */
export function nullIfDamaged(error: unknown): null {
  if (hasCode(error, "DataDamaged")) return null;
  throw error;
}
