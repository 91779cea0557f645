// Reads the archive, and writes pieces of the journal, through the Worker's R2 binding.

import { createHash } from "node:crypto";
import { unavailable } from "../../../shared/retry.ts";
import type { Runtime } from "../../core/runtime.ts";
import type { Archive } from "../archive/archive.ts";
import { decodeMark, MARK_BYTES, type Mark, pieceKey } from "../archive/pieces.ts";
import { listPages, type R2ListRequest } from "../blobs/list.ts";
import { BLOB_STORE, callR2 } from "../blobs/r2.ts";

export function archiveOf({ r2, settings }: Runtime): Archive {
  async function gather(request: R2ListRequest, namesIn: (page: R2Objects) => string[]): Promise<string[]> {
    const names: string[] = [];
    for await (const page of listPages(r2, request)) names.push(...namesIn(page));
    return names;
  }
  return {
    keys: settings,
    list: (prefix, after = "") => gather({ prefix, after }, ({ objects }) => objects.map(({ key }) => key)),
    folders: (prefix) => gather({ prefix, delimiter: "/" }, (page) => page.delimitedPrefixes),
    read: (key) => callR2(async () => (await r2.get(key))?.bytes() ?? null),
  };
}

/** Null when the piece is missing, or its mark is damaged. */
export async function readMark({ r2 }: Runtime, number: number): Promise<Mark | null> {
  const key = pieceKey(number);
  const range = { offset: 0, length: MARK_BYTES };
  const front = await callR2(async () => (await r2.get(key, { range }))?.bytes()).catch(
    async (error: unknown) => {
      // R2 refuses every range of an empty object.
      if ((await callR2(() => r2.head(key)))?.size !== 0) throw error;
    },
  );
  return front ? decodeMark(front) : null;
}

/**
 * Writes a piece unless its number is taken. True if R2 now has a piece with this stamp, whoever wrote it. A failed
 * put is not retried here, since R2 allows a key one write a second.
 */
export async function createPiece(
  runtime: Runtime,
  number: number,
  stamp: string,
  bytes: Uint8Array,
): Promise<boolean> {
  const created = await runtime.r2
    .put(pieceKey(number), bytes, { onlyIf: { etagDoesNotMatch: "*" } })
    .catch((error: unknown) => Promise.reject(unavailable(BLOB_STORE, error)));
  return created !== null || (await readMark(runtime, number))?.stamp === stamp;
}

/** An id for the deployment: a hash of its master key, which reveals nothing about that key. */
export function deploymentOf(masterKey: string | null): string | null {
  return masterKey && createHash("sha256").update(`varve deployment ${masterKey}`).digest("hex").slice(0, 16);
}
