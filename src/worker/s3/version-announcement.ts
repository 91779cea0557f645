// A slow CopyObject sends its response headers before its version is committed (see keep-alive.ts). SDKs read the
// version id only from those headers. So the id is chosen when the headers are sent, and the commit then uses it.

import type { Bucket, Version } from "../store/model.ts";
import type { Announced } from "../store/put.ts";
import { NULL_VERSION, seqFromClock, versionIdOf } from "../store/versions.ts";

export class VersionAnnouncement {
  readonly #bucket: Bucket;
  readonly #current: Version | null;
  #announced: Announced | undefined;
  #isClosed = false;

  constructor(bucket: Bucket, current: Version | null) {
    this.#bucket = bucket;
    this.#current = current;
  }

  /** Chooses the id and date for the early headers. Null if the commit has begun, and so is choosing its own. */
  announce(): Pick<Version, "versionId" | "modifiedAt"> | null {
    if (this.#isClosed) return null;
    const modifiedAt = Date.now();
    if (this.#bucket.versioning !== "Enabled") return { versionId: NULL_VERSION, modifiedAt };
    const seq = Math.max(seqFromClock(), (this.#current?.seq ?? 0) + 1);
    this.#announced = { seq, modifiedAt };
    return { versionId: versionIdOf(seq, 0), modifiedAt };
  }

  /** Call just before the commit. Returns what was announced, if anything, and prevents later announcements. */
  close(): Announced | undefined {
    this.#isClosed = true;
    return this.#announced;
  }
}
