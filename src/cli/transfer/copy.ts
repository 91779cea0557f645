// One copy, in any direction.

import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { addAbortSignal } from "node:stream";
import { pipeline } from "node:stream/promises";
import {
  type Client,
  type CopyOptions,
  copyObject,
  type ObjectHead,
  type UploadOptions,
  upload,
  type Written,
} from "../../client/index.ts";
import { usageError } from "../arguments.ts";
import type { Terminal } from "../context.ts";
import { guessContentType } from "./content-type.ts";
import type { SavedFiles } from "./disk.ts";
import { type Chunks, withDownload } from "./integrity.ts";
import { type Location, NEEDS_A_BUCKET, type Remote } from "./location.ts";
import { saveFile } from "./save.ts";

export interface Route {
  from: Location;
  to: Location;
}

export interface Transfer extends Route {
  /** 0 when it is not known. */
  size: number;
  /** The source's, when it was listed. */
  etag?: string;
  /** Set when another key, which was left out, has the same target. */
  sharesTarget?: boolean;
}

export interface CopySettings extends UploadOptions, Pick<CopyOptions, "sourceEtag"> {
  saved: SavedFiles;
}

const READ_BYTES = 256 * 1024;

/** Opens the file only when its first chunk is asked for. */
export async function* readFileChunks(file: string): Chunks {
  yield* createReadStream(file, { highWaterMark: READ_BYTES });
}

export async function uploadFile(
  client: Client,
  file: string,
  to: Remote,
  options: UploadOptions,
): Promise<Written> {
  const found = await stat(file);
  return upload(client, to, readFileChunks(file), {
    ...options,
    contentType: options.contentType ?? (await guessContentType(file)),
    // A pipe has no size.
    size: found.isFile() ? found.size : undefined,
  });
}

export async function copy(
  client: Client,
  terminal: Terminal,
  route: Route,
  options: CopySettings,
): Promise<Written> {
  const { from, to } = route;
  if (to.kind === "s3") {
    if (from.kind === "s3") return copyObject(client, from, to, options);
    if (from.kind === "local") return uploadFile(client, from.path, to, options);
    return upload(client, to, addAbortSignal(terminal.signal, terminal.stdin), options);
  }
  if (from.kind !== "s3") throw usageError(NEEDS_A_BUCKET);
  const save = async (
    chunks: Chunks,
    { etag, size, versionId, lastModified }: ObjectHead,
  ): Promise<Written> => {
    if (to.kind === "local")
      await saveFile(to, chunks, lastModified, (draft, file) => options.saved.place(draft, file, etag));
    else await pipeline(chunks, terminal.stdout, { end: false });
    return { etag, size, versionId };
  };
  return withDownload(client, from, save, options.onProgress);
}
