// Reads a source's objects as their users see them, checked against the digest that the source keeps.

import { createHash } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import path from "node:path";
import { type Client, getObjectTags, type ObjectHead, type WriteOptions } from "../../client/index.ts";
import { VarveError } from "../../shared/errors.ts";
import type { Terminal } from "../context.ts";
import { readFileChunks } from "../transfer/copy.ts";
import { type Chunks, checked, digestCheck, withDownload } from "../transfer/integrity.ts";
import type { Remote } from "../transfer/location.ts";
import { saveFile } from "../transfer/save.ts";
import { isEncrypted, notesOf, uploaderAttributes } from "./deltaglider.ts";
import type { SourceObject } from "./inventory.ts";
import { applyDelta, requireXdelta, unpackingOf } from "./xdelta.ts";

export interface Reading {
  /** The iteration throws at its end if the bytes do not match the source's digest. */
  chunks: Chunks;
  attributes: WriteOptions;
  /** False when the source offers no digest. */
  verified: boolean;
  /** True when the bytes are not the original's, but unpack to the same content. */
  recompressed?: boolean;
}

export interface ReadOptions {
  /** Takes a compressed file whose content can be rebuilt but whose bytes cannot. */
  recompress?: boolean | undefined;
}

interface SavedFile {
  path: string;
  sha256: string;
}

type Consumer<T> = (reading: Reading) => Promise<T>;

/** The metadata of a recompressed object: its format, and the SHA-256 of the bytes that were lost. */
const RECOMPRESSED = "varve-recompressed";
export const ORIGINAL_SHA256 = "varve-original-sha256";

function bytesAreLost(format: string): VarveError {
  return new VarveError(
    "BadDigest",
    `DeltaGlider's Python tool unpacked this ${format} file before it stored it, and its exact bytes cannot be rebuilt. ` +
      `"migrate --recompress" imports the same content in other ${format} bytes. Do not delete the source before then.`,
  );
}

async function save(file: string, chunks: Chunks): Promise<SavedFile> {
  const hash = createHash("sha256");
  async function* hashed(): Chunks {
    for await (const chunk of chunks) {
      hash.update(chunk);
      yield chunk;
    }
  }
  await saveFile({ kind: "local", path: file }, hashed(), new Date());
  return { path: file, sha256: hash.digest("hex") };
}

/**
 * DeltaGlider kept no digest of the unpacked content. So its inputs are checked instead: the reference's
 * SHA-256 and the delta's size.
 */
function checkDeltaInputs(delta: ObjectHead, reference: SavedFile): void {
  const notes = notesOf(delta);
  if ((notes?.["ref-sha256"]?.toLowerCase() ?? reference.sha256) !== reference.sha256)
    throw new VarveError(
      "DataDamaged",
      "Its folder's reference.bin is not the one that it was made against.",
    );
  if (Number(notes?.["delta-size"] ?? delta.size) !== delta.size)
    throw new VarveError(
      "DataDamaged",
      `The delta has ${delta.size} bytes, but should have ${notes?.["delta-size"]}.`,
    );
}

export class SourceReader {
  readonly #client: Client;
  readonly #terminal: Terminal;
  readonly #scratch: string;
  /** By key. A reference is downloaded for its first delta and removed after its last. */
  readonly #references = new Map<string, { waiting: number; saved?: Promise<SavedFile> }>();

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

  async read<T>(object: SourceObject, consume: Consumer<T>, options: ReadOptions = {}): Promise<T> {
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
    return this.#withReference(reference, async (saved) => {
      const deltaFile = this.#fileFor(place);
      try {
        return await this.#rebuild(place, saved, sha256, consume, options);
      } finally {
        await Promise.all([deltaFile, `${deltaFile}.rebuilt`].map((file) => rm(file, { force: true })));
      }
    });
  }

  async #rebuild<T>(
    place: Remote,
    reference: SavedFile,
    sha256: string | undefined,
    consume: Consumer<T>,
    { recompress }: ReadOptions,
  ): Promise<T> {
    const delta = await this.#download(place);
    const attributes = await this.#attributesOf(place, delta.head);
    if (!sha256)
      throw new VarveError(
        "InvalidDigest",
        "Its metadata has no SHA-256, so what is rebuilt could not be checked.",
      );
    const exact = (chunks: Chunks): Promise<T> =>
      consume({ chunks: checked(chunks, digestCheck("SHA-256", sha256)), attributes, verified: true });

    // 1. A folder's first file is its reference, byte for byte.
    if (reference.sha256 === sha256) return exact(readFileChunks(reference.path));

    // 2. Most others come out of their delta as they went in.
    const unpacking = await unpackingOf(this.#terminal, delta.path);
    const decoded = applyDelta(this.#terminal, reference.path, delta.path, unpacking);
    if (unpacking.original === undefined) return exact(decoded);

    // 3. xdelta3 compresses a file again that it had decompressed. The metadata depends on whether that gives
    // the original bytes, so the result is saved and hashed before the upload starts.
    const rebuilt = await save(`${delta.path}.rebuilt`, decoded);
    if (rebuilt.sha256 === sha256) return exact(readFileChunks(rebuilt.path));
    checkDeltaInputs(delta.head, reference);
    if (!recompress) throw bytesAreLost(unpacking.original);
    const metadata = {
      ...attributes.metadata,
      [RECOMPRESSED]: unpacking.original,
      [ORIGINAL_SHA256]: sha256,
    };
    return consume({
      chunks: checked(readFileChunks(rebuilt.path), digestCheck("SHA-256", rebuilt.sha256)),
      attributes: { ...attributes, metadata },
      verified: true,
      recompressed: true,
    });
  }

  async #withReference<T>(place: Remote, work: (file: SavedFile) => Promise<T>): Promise<T> {
    const reference = this.#references.get(place.key) ?? { waiting: 1 };
    try {
      reference.saved ??= this.#download(place);
      return await work(await reference.saved);
    } finally {
      if (--reference.waiting === 0) await rm(this.#fileFor(place), { force: true });
    }
  }

  #fileFor({ key }: Remote): string {
    return path.join(this.#scratch, createHash("sha256").update(key).digest("hex"));
  }

  #download(place: Remote): Promise<SavedFile & { head: ObjectHead }> {
    return withDownload(this.#client, place, async (chunks, head) => ({
      ...(await save(this.#fileFor(place), chunks)),
      head,
    }));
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
