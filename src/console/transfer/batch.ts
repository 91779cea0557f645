// Copying and moving many files. Each is done by itself, so whenever the work stops, every file is whole in at
// least one of its two places.

import { forEachConcurrently } from "../../client/concurrency.ts";
import { type Chosen, commonFolder, objectsOf } from "../files/selection.ts";
import { messageOf } from "../lib/format.ts";
import { type FileTransfer, transferFile } from "./copy.ts";

const FILES_AT_ONCE = 4;

export interface Destination {
  bucket: string;
  /** Empty, or ends in a slash. */
  folder: string;
  /** For a single file or folder. */
  name: string | null;
}

export interface Outcome {
  done: number;
  /** Not done, because the destination exists. */
  taken: FileTransfer[];
  failures: { key: string; message: string }[];
}

/** Lists everything first, so that no copy is found and copied again. */
export async function planTransfers(
  bucket: string,
  chosen: Chosen[],
  to: Destination,
  signal: AbortSignal,
): Promise<FileTransfer[]> {
  const [first] = chosen;
  const named = first && to.name !== null;
  const oldStart = named ? first.key : commonFolder(chosen);
  const newStart = named ? `${to.folder}${to.name}${first.kind === "folder" ? "/" : ""}` : to.folder;
  if (to.bucket === bucket && newStart === oldStart)
    throw new Error("That is where it is now. Choose another place or name.");

  const transfers: FileTransfer[] = [];
  for await (const { key } of objectsOf(bucket, chosen, signal)) {
    transfers.push({
      from: { bucket, key },
      to: { bucket: to.bucket, key: newStart + key.slice(oldStart.length) },
    });
  }
  if (transfers.length === 0) throw new Error("There are no files in it.");
  const sources = new Set(transfers.map(({ from }) => from.key));
  const clash = to.bucket === bucket && transfers.find((transfer) => sources.has(transfer.to.key));
  if (clash)
    throw new Error(`${clash.from.key} would replace ${clash.to.key}, which is among the chosen files.`);
  return transfers;
}

interface RunOptions {
  move: boolean;
  replace: boolean;
  /** No further file is started once it is aborted. */
  signal: AbortSignal;
  onProgress(ended: number): void;
}

export async function runTransfers(transfers: FileTransfer[], options: RunOptions): Promise<Outcome> {
  const outcome: Outcome = { done: 0, taken: [], failures: [] };
  await forEachConcurrently(transfers, FILES_AT_ONCE, async (transfer) => {
    if (options.signal.aborted) return;
    try {
      if (await transferFile(transfer, options)) outcome.done++;
      else outcome.taken.push(transfer);
    } catch (error) {
      outcome.failures.push({ key: transfer.from.key, message: messageOf(error) });
    }
    options.onProgress(outcome.done + outcome.taken.length + outcome.failures.length);
  });
  return outcome;
}
