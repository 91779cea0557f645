// What the command line and the reader of a store agree on. This folder is checked with the Worker's types and
// the command line with Node's, so this file is all that the command line imports from here.

export interface SourceObject {
  key: string;
  size: number;
  /** In a copy this may be the time of copying. */
  writtenAt: number;
}

export interface SourceRange {
  /** Of the whole object. */
  size: number;
  chunks: AsyncIterable<Uint8Array>;
  close(): Promise<void>;
}

/** An R2 bucket or a copy of one. It offers no way to change it. */
export interface Source {
  /** Everything below a top folder such as `blobs/`, in any order. */
  list(folder: string): Promise<SourceObject[]>;
  /** Null when there is no such object. A range may reach past the end. */
  open(key: string, range?: { offset: number; length: number }): Promise<SourceRange | null>;
  sizeOf(key: string): Promise<number | null>;
}

export interface RescueRequest {
  source: Source;
  /** 64 hex digits each, in any order. */
  keys: string[];
  /** Null for every bucket. */
  only: { bucket: string; prefix: string } | null;
  allVersions: boolean;
  /** Makes objects of unexplained blobs even though the record is whole. */
  salvage: boolean;
}

export interface Problem {
  kind: "record" | "unexplained" | "unreadable" | "not-written";
  /** An object, a key in R2, or "Missing encryption key". */
  name: string;
  message: string;
}

export interface RescuedObject {
  bucket: string;
  key: string;
  versionId: string;
  isLatest: boolean;
  size: number;
  modifiedAt: number;
  etag: string | null;
  /** Hex, and chained beyond 8 GiB. */
  sha256: string | null;
  /** Null for a delete marker. */
  contentId: string | null;
  /** `blobs` when no record has it, so that only its own blobs say what it is. */
  origin: "record" | "blobs";
}

/** One way to read an object's bytes. Unless all of them are right, it throws, at the latest instead of ending. */
export type Reading = () => AsyncIterable<Uint8Array>;

export interface RescuedStore {
  /** The id of the snapshot that was used. */
  snapshot: string | null;
  /** The time of the last change that the record has. */
  recordedUntil: number | null;
  /** The record has every change up to the end of the journal. */
  exact: boolean;
  /** Part of the record is encrypted with a key that was not given. */
  recordLacksKey: boolean;
  buckets: string[];
  /** By bucket, then key, then newest first. */
  objects: RescuedObject[];
  problems: Problem[];
  /** Fails if the listing alone shows that a blob of the object, or its key, is missing. */
  checkPresence(object: RescuedObject): Promise<void>;
  /** The recorded form first. Others that R2 still has are looked for only when they are asked for. */
  readings(object: RescuedObject): AsyncIterable<Reading>;
  /** What `sha256` would be for these bytes. */
  digestOf(chunks: AsyncIterable<Uint8Array>): Promise<string>;
}

export interface RescueModule {
  openStore(request: RescueRequest): Promise<RescuedStore>;
}
