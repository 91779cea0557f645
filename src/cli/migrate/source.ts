// Reads a source's objects as their users see them, checked against the digest that the source keeps.

import { createHash } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { type Client, getObjectTags, type ObjectHead, type WriteOptions } from "../../client/index.ts";
import { hasCode, VarveError } from "../../core/errors.ts";
import type { Terminal } from "../context.ts";
import { type Chunks, checked, digestCheck, withDownload } from "../transfer/integrity.ts";
import type { Remote } from "../transfer/location.ts";
import { saveFile } from "../transfer/save.ts";
import { isEncrypted, notesOf, uploaderAttributes } from "./deltaglider.ts";
import type { SourceObject } from "./inventory.ts";
import { applyDelta, requireXdelta } from "./xdelta.ts";

export interface Reading {
  /** They fail at their end unless they pass the check. */
  chunks: Chunks;
  attributes: WriteOptions;
  /** False when the source offers no digest. */
  verified: boolean;
}

const RECOMPRESSED =
  "DeltaGlider's Python tool unpacked gzip, bzip2 and xz files before it stored them, and cannot give their bytes back.";

export class SourceReader {
  readonly #client: Client;
  readonly #terminal: Terminal;
  readonly #scratch: string;
  /** By key. A reference is downloaded for its first delta and removed after its last. */
  readonly #references = new Map<string, { waiting: number; saved?: Promise<unknown> }>();

  private constructor(client: Client, terminal: Terminal, scratch: string, objects: SourceObject[]) {
    this.#client = client;
    this.#terminal = terminal;
    this.#scratch = scratch;
    for (const key of objects.flatMap(({ delta }) => delta?.reference?.key ?? [])) {
      this.#references.set(key, { waiting: (this.#references.get(key)?.waiting ?? 0) + 1 });
    }
  }

  /** Runs `work` with a reader of these objects. */
  static async use<T>(
    client: Client,
    terminal: Terminal,
    objects: SourceObject[],
    work: (reader: SourceReader) => Promise<T>,
  ): Promise<T> {
    if (objects.some(({ delta }) => delta)) await requireXdelta(terminal);
    const scratch = await mkdtemp(path.join(tmpdir(), "varve-migrate-"));
    try {
      return await work(new SourceReader(client, terminal, scratch, objects));
    } finally {
      await rm(scratch, { recursive: true, force: true });
    }
  }

  async read<T>(object: SourceObject, consume: (reading: Reading) => Promise<T>): Promise<T> {
    const { place, delta } = object;
    if (!delta) {
      return withDownload(this.#client, place, async (chunks, head, check) => {
        const attributes = await this.#attributesOf(place, head);
        const sha256 = notesOf(head)?.["file-sha256"]?.toLowerCase();
        return consume({
          chunks: sha256 ? checked(chunks, digestCheck("SHA-256", sha256)) : chunks,
          attributes,
          verified: Boolean(sha256 ?? check),
        });
      });
    }
    const { reference, sha256 } = delta;
    if (!reference) throw new VarveError("NoSuchKey", "Its folder has no reference.bin to rebuild it from.");
    return this.#withReference(reference, (referenceFile) =>
      this.#rebuild(place, referenceFile, sha256, consume),
    );
  }

  async #rebuild<T>(
    place: Remote,
    referenceFile: string,
    sha256: string | undefined,
    consume: (reading: Reading) => Promise<T>,
  ): Promise<T> {
    const deltaFile = this.#fileFor(place);
    try {
      const attributes = await this.#attributesOf(place, await this.#save(place));
      if (!sha256)
        throw new VarveError(
          "InvalidDigest",
          "Its metadata has no SHA-256, so what is rebuilt could not be checked.",
        );
      const chunks = checked(
        applyDelta(this.#terminal, referenceFile, deltaFile),
        digestCheck("SHA-256", sha256),
      );
      return await consume({ chunks, attributes, verified: true });
    } catch (error) {
      if (!hasCode(error, "BadDigest") || !/\.(t?gz|t?bz2?|t?xz)\.delta$/i.test(place.key)) throw error;
      throw new VarveError("BadDigest", `${error.message} ${RECOMPRESSED}`);
    } finally {
      await rm(deltaFile, { force: true });
    }
  }

  async #withReference<T>(place: Remote, work: (file: string) => Promise<T>): Promise<T> {
    const reference = this.#references.get(place.key) ?? { waiting: 1 };
    try {
      reference.saved ??= this.#save(place);
      await reference.saved;
      return await work(this.#fileFor(place));
    } finally {
      if (--reference.waiting === 0) await rm(this.#fileFor(place), { force: true });
    }
  }

  #fileFor({ key }: Remote): string {
    return path.join(this.#scratch, createHash("sha256").update(key).digest("hex"));
  }

  #save(place: Remote): Promise<ObjectHead> {
    return withDownload(this.#client, place, async (chunks, head) => {
      await saveFile({ kind: "local", path: this.#fileFor(place) }, chunks, head.lastModified);
      return head;
    });
  }

  async #attributesOf(place: Remote, head: ObjectHead): Promise<WriteOptions> {
    if (isEncrypted(head)) {
      throw new VarveError(
        "EncryptionKeyUnavailable",
        "DeltaGlider's proxy encrypted it. Migrate it with the running proxy as the source.",
      );
    }
    const hasTags = Number(head.headers.get("x-amz-tagging-count")) > 0;
    return {
      ...uploaderAttributes(head),
      tags: hasTags ? await getObjectTags(this.#client, place) : undefined,
    };
  }
}
