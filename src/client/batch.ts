// Many transfers with one measure of progress. One that fails does not stop the others.

import type { UploadBody } from "./body.ts";
import type { Client } from "./client.ts";
import { forEachConcurrently } from "./concurrency.ts";
import { type Download, download } from "./download.ts";
import type { Written } from "./multipart.ts";
import type { ObjectRef } from "./paths.ts";
import type { Cancellable } from "./request.ts";
import { type Progress, type UploadOptions, upload } from "./upload.ts";

export interface BatchProgress {
  /** Transfers that have ended, well or badly. */
  done: number;
  count: number;
  bytes: number;
}

export interface BatchOptions extends Cancellable {
  /** Objects in flight. Default 4. */
  concurrency?: number;
  onProgress?: (progress: BatchProgress) => void;
}

export interface UploadItem extends ObjectRef, Omit<UploadOptions, "onProgress" | "signal"> {
  /** A function is called when the item's turn comes, so that not every file is open at once. */
  body: UploadBody | (() => UploadBody | Promise<UploadBody>);
}

/** Gives each item's outcome, in the order of the items. */
export function uploadMany(
  client: Client,
  items: readonly UploadItem[],
  options: BatchOptions = {},
): Promise<PromiseSettledResult<Written>[]> {
  return runBatch(items, options, async (item, onProgress) => {
    const body = typeof item.body === "function" ? await item.body() : item.body;
    return upload(client, item, body, { ...item, signal: options.signal, onProgress });
  });
}

/** `consume` reads each download. Gives what it returned, in the order of the objects. */
export function downloadMany<Ref extends ObjectRef, Result>(
  client: Client,
  refs: readonly Ref[],
  consume: (object: Download, ref: Ref) => Promise<Result>,
  options: BatchOptions = {},
): Promise<PromiseSettledResult<Result>[]> {
  return runBatch(refs, options, async (ref, onProgress) => {
    const object = await download(client, ref, { signal: options.signal, onProgress });
    try {
      return await consume(object, ref);
    } finally {
      await object.close();
    }
  });
}

async function runBatch<Item, Result>(
  items: readonly Item[],
  options: BatchOptions,
  transfer: (item: Item, onProgress: (progress: Progress) => void) => Promise<Result>,
): Promise<PromiseSettledResult<Result>[]> {
  const outcomes: PromiseSettledResult<Result>[] = [];
  const progress = { done: 0, count: items.length, bytes: 0 };
  await forEachConcurrently(items.entries(), options.concurrency ?? 4, async ([index, item]) => {
    let counted = 0;
    const running = transfer(item, ({ bytes }) => {
      progress.bytes += bytes - counted;
      counted = bytes;
      options.onProgress?.({ ...progress });
    });
    [outcomes[index]] = await Promise.allSettled([running]);
    progress.done++;
    options.onProgress?.({ ...progress });
  });
  return outcomes;
}
