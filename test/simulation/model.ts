// What clients were told, and so what they may see. It knows nothing of how objects are stored.

import assert from "node:assert/strict";

/** A SHA-256, or null for no object. */
export type Value = string | null;

export interface Write {
  value: Value;
  began: number;
  /** Infinite without an answer: such a write may take effect at any time, or never. */
  acknowledged: number;
  refused: boolean;
  /** In a versioned bucket, once acknowledged. */
  versionId?: string | undefined;
  /** The deletion of this very version. */
  removal?: { began: number; acknowledged: number };
}

export const NEVER = Number.POSITIVE_INFINITY;

/** The writes to one key. */
export class History {
  readonly writes: Write[] = [{ value: null, began: 0, acknowledged: 0, refused: false }];
  readonly bucket: string;
  readonly key: string;

  constructor(bucket: string, key: string) {
    this.bucket = bucket;
    this.key = key;
  }

  begin(value: Value) {
    const write: Write = { value, began: Date.now(), acknowledged: NEVER, refused: false };
    this.writes.push(write);
    return write;
  }

  /** The writes that may be the current one at some moment between two times. */
  current(from: number, to: number) {
    const standing = this.writes.filter(
      ({ acknowledged, removal }) => acknowledged < from && !(removal && removal.began <= to),
    );
    return this.writes.filter(
      (write) =>
        !write.refused &&
        write.began <= to &&
        !(write.removal && write.removal.acknowledged < from) &&
        !standing.some((later) => later.began > write.acknowledged),
    );
  }

  /** Checks a read that began at `from` and has just ended. */
  checkRead(seen: Value, from: number) {
    const allowed = this.current(from, Date.now()).map(({ value }) => value);
    assert(
      allowed.includes(seen),
      `${this.bucket}/${this.key} read as ${seen}, not one of ${allowed.join(", ")}`,
    );
  }
}
