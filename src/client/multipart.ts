// The steps of a multipart upload (create, send the parts, complete or abort), shared by uploads and large
// copies.

import { textOf, writeXml } from "../contract/xml.ts";
import { bareEtag } from "./attributes.ts";
import type { Client } from "./client.ts";
import { forEachConcurrently } from "./concurrency.ts";
import { utf8 } from "./encoding.ts";
import { VarveClientError } from "./errors.ts";
import { type Cancellable, sendForHeaders, sendForXml } from "./request.ts";

export const MAX_PARTS = 10_000;
const ABORT_MS = 10_000;

export interface Written {
  /** Without quotes. */
  etag: string;
  size: number;
  versionId: string | undefined;
}

interface MultipartPlan<Piece> extends Cancellable {
  path: string;
  headers: Record<string, string>;
  /** Conditions, which S3 checks when the upload is completed. */
  conditions?: Record<string, string>;
  pieces: Iterable<Piece> | AsyncIterable<Piece>;
  concurrency: number;
  /** Sends one piece as a part and gives its ETag. */
  sendPart(piece: Piece, query: { uploadId: string; partNumber: number }): Promise<string>;
}

export async function writeInParts<Piece>(
  client: Client,
  plan: MultipartPlan<Piece>,
): Promise<Omit<Written, "size">> {
  const { path, signal } = plan;
  const created = await sendForXml(client, {
    method: "POST",
    path,
    query: { uploads: "" },
    headers: plan.headers,
    signal,
  });
  const uploadId = textOf(created.root, "UploadId") ?? "";
  try {
    const parts: { PartNumber: number; ETag: string }[] = [];
    await forEachConcurrently(plan.pieces, plan.concurrency, async (piece) => {
      const part = { PartNumber: parts.length + 1, ETag: "" };
      if (parts.push(part) > MAX_PARTS) {
        throw new VarveClientError(
          "InvalidArgument",
          `The upload needs over ${MAX_PARTS} parts. Give a larger part size.`,
        );
      }
      part.ETag = `"${await plan.sendPart(piece, { uploadId, partNumber: part.PartNumber })}"`;
    });
    const { root, headers } = await sendForXml(client, {
      method: "POST",
      path,
      query: { uploadId },
      headers: { "content-type": "application/xml", ...plan.conditions },
      body: utf8(writeXml("CompleteMultipartUpload", { Part: parts })),
      signal,
    });
    return { etag: bareEtag(textOf(root, "ETag")), versionId: headers.get("x-amz-version-id") ?? undefined };
  } catch (error) {
    // This runs after a cancellation too. If it fails, the server clears the upload by itself later.
    const abort = {
      method: "DELETE",
      path,
      query: { uploadId },
      once: true,
      signal: AbortSignal.timeout(ABORT_MS),
    };
    await sendForHeaders(client, abort).catch(() => undefined);
    throw error;
  }
}
