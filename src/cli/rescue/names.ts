// Where each object goes below the target. No bucket's name starts with `_`, so those folders are free.

import { createHash } from "node:crypto";
import type { RescuedObject } from "../../rescue/types.ts";
import { hasCode } from "../../shared/errors.ts";
import { childOf, type Local } from "../transfer/location.ts";

const MAX_SEGMENT_BYTES = 255;
const KEPT_CHARACTERS = 100;

export function isFolderMarker({ key, size, isLatest }: RescuedObject): boolean {
  return isLatest && size === 0 && key.endsWith("/");
}

function ownName(object: RescuedObject): string {
  const { bucket, key, versionId, isLatest } = object;
  if (!isLatest) return `_versions/${bucket}/${key}.${versionId}`;
  return `${bucket}/${isFolderMarker(object) ? key.slice(0, -1) : key}`;
}

/** A disk would give `a//b` and `a/./b` the file of `a/b`. */
function isPlain(segment: string): boolean {
  return !["", ".", ".."].includes(segment) && Buffer.byteLength(segment) <= MAX_SEGMENT_BYTES;
}

export class Names {
  readonly #target: Local;
  /**
   * The folders that some object's path needs. An object with the name of such a folder gets its spare name.
   */
  readonly #folders = new Set<string>();

  constructor(target: string, objects: RescuedObject[]) {
    this.#target = { kind: "local", path: target };
    for (const object of objects) {
      const name = ownName(object);
      if (!name.split("/").every(isPlain)) continue;
      if (isFolderMarker(object)) this.#folders.add(name);
      for (const { index } of name.matchAll(/\//g)) this.#folders.add(name.slice(0, index));
    }
  }

  /** Null if the key cannot be a file's name. */
  own(object: RescuedObject): Local | null {
    const name = ownName(object);
    if (!name.split("/").every(isPlain) || (this.#folders.has(name) && !isFolderMarker(object))) return null;
    try {
      return this.#place(name);
    } catch (error) {
      if (hasCode(error, "AccessDenied")) return null;
      throw error;
    }
  }

  /** A name that any disk takes, that no other object has, and that is the same in every run. */
  spare({ bucket, key, versionId, modifiedAt }: RescuedObject): Local {
    const hash = createHash("sha256").update(JSON.stringify([bucket, key, versionId, modifiedAt]));
    const readable = `${bucket}/${key}`.replace(/[^\w.-]|\.$/g, "_").slice(-KEPT_CHARACTERS);
    return this.#place(`_renamed/${hash.digest("hex").slice(0, 16)}-${readable}`);
  }

  #place(name: string): Local {
    return childOf(this.#target, name) as Local;
  }
}
