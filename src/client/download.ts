import { type ObjectHead, readHead } from "./attributes.ts";
import { chunksOfStream, streamOf } from "./body.ts";
import type { Client } from "./client.ts";
import { networkError, VarveClientError } from "./errors.ts";
import { type ObjectRef, objectPath } from "./paths.ts";
import { backOff, type Call, type Cancellable, send } from "./request.ts";
import type { Progress } from "./upload.ts";

export interface DownloadOptions extends Cancellable {
  /** Without `length`, to the end. */
  range?: { offset: number; length?: number | undefined } | undefined;
  onProgress?: ((progress: Progress) => void) | undefined;
}

export interface Download extends ObjectHead {
  /** The stored bytes. Read it or call `close`. It fails rather than end early. */
  body: ReadableStream<Uint8Array>;
  /** Reads all of `body` into memory. */
  bytes(): Promise<Uint8Array>;
  text(): Promise<string>;
  /** Frees the connection if `body` was not read. Harmless if it was. */
  close(): Promise<void>;
}

/** Starts a download. A connection that breaks is taken up again where it stopped, on the same object. */
export async function download(
  client: Client,
  ref: ObjectRef,
  options: DownloadOptions = {},
): Promise<Download> {
  const { range, signal = client.signal } = options;
  const offset = range?.offset ?? 0;
  if (offset < 0 || (range?.length ?? 1) < 1) {
    throw new VarveClientError(
      "InvalidArgument",
      "A range starts at 0 or later and holds at least one byte.",
    );
  }
  const rangeFrom = (start: number): Record<string, string> =>
    range || start > 0 ? { range: `bytes=${start}-${range?.length ? offset + range.length - 1 : ""}` } : {};
  const get = (call: Pick<Call, "headers" | "query">): Promise<Response> =>
    send(
      client,
      { ...call, method: "GET", path: objectPath(client, ref), signal },
      async (response) => response,
    );

  const query = { versionId: ref.versionId };
  let response = await get({ query, headers: { ...rangeFrom(offset), "x-amz-checksum-mode": "ENABLED" } });
  const head = readHead(response.headers);
  // `fetch` decompresses a body that has a Content-Encoding. To get the stored bytes, ask again with that
  // header overridden.
  const wouldBeUnpacked = head.attributes.contentEncoding !== undefined && !client.transport.keepsEncoding;
  const getFrom = (start: number): Promise<Response> =>
    get({
      query: { ...query, "response-content-encoding": wouldBeUnpacked ? "identity" : undefined },
      headers: { ...rangeFrom(start), "if-match": `"${head.etag}"` },
    });
  if (wouldBeUnpacked) {
    await response.body?.cancel();
    response = await getFrom(offset);
  }
  const total = Number(response.headers.get("content-length") ?? Number.NaN);

  async function* resuming(): AsyncGenerator<Uint8Array> {
    let bytes = 0;
    for (let stalls = 0; ; stalls++) {
      if ((range || bytes > 0) && response.status !== 206) {
        await response.body?.cancel();
        throw new VarveClientError("InvalidResponse", "The server ignored the range that was asked for.");
      }
      try {
        for await (const chunk of response.body ? chunksOfStream(response.body) : []) {
          bytes += chunk.length;
          stalls = 0;
          options.onProgress?.({ bytes, total: Number.isNaN(total) ? undefined : total });
          yield chunk;
        }
        if (bytes < total) throw new Error(`the download ended after ${bytes} of ${total} bytes`);
        return;
      } catch (error) {
        signal?.throwIfAborted();
        if (stalls >= client.retries) throw networkError(client.endpoint, error);
      }
      await backOff(stalls, signal);
      response = await getFrom(offset + bytes);
    }
  }

  const body = streamOf(resuming(), async () => {
    if (!response.body?.locked) await response.body?.cancel();
  });
  const bytes = async (): Promise<Uint8Array> => new Uint8Array(await new Response(body).arrayBuffer());
  // `cancel` rejects if the stream is being read or has failed. Neither case leaves anything to free.
  const close = (): Promise<void> => body.cancel().catch(() => undefined);
  return { ...head, body, bytes, close, text: async () => new TextDecoder().decode(await bytes()) };
}
