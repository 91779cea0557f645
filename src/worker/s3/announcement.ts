// A long copy sends its headers before its version exists, and SDKs read the version id from nowhere else. So the
// id is announced then, and the commit keeps to it.

import type { Bucket, Version } from "../store/model.ts";
import type { Announced } from "../store/put.ts";
import { NULL_VERSION, seqFromClock, versionIdOf } from "../store/versions.ts";

export class Announcement {
  readonly #bucket: Bucket;
  readonly #current: Version | null;
  #announced: Announced | undefined;
  #isClosed = false;

  constructor(bucket: Bucket, current: Version | null) {
    this.#bucket = bucket;
    this.#current = current;
  }

  /** Null once the commit has begun, which chooses for itself. */
  announce(): Pick<Version, "versionId" | "modifiedAt"> | null {
    if (this.#isClosed) return null;
    const modifiedAt = Date.now();
    if (this.#bucket.versioning !== "Enabled") return { versionId: NULL_VERSION, modifiedAt };
    const seq = Math.max(seqFromClock(), (this.#current?.seq ?? 0) + 1);
    this.#announced = { seq, modifiedAt };
    return { versionId: versionIdOf(seq, 0), modifiedAt };
  }

  /** To be called as the commit begins. */
  close(): Announced | undefined {
    this.#isClosed = true;
    return this.#announced;
  }
}
