// Uploads go on while the user moves around the console.

import { headObject, isClientError, type ObjectRef, upload } from "../../client/index.ts";
import { client } from "../lib/api.ts";
import { messageOf } from "../lib/format.ts";
import { refresh } from "../lib/resource.ts";
import { Store } from "../lib/store.ts";
import type { PickedFile } from "./pick.ts";

const FILES_AT_ONCE = 3;
const REFRESH_EVERY_MS = 1000;
/** Above this size it pays to ask whether the name is taken, rather than to learn it at the end. */
const ASK_FIRST_BYTES = 1024 * 1024;

export interface Transfer extends ObjectRef {
  id: number;
  file: File;
  /** False where replacing would lose the old file, until the user agrees. */
  overwrite: boolean;
  state: "waiting" | "sending" | "done" | "exists" | "failed";
  sent: number;
  error?: string;
}

export const transfers = new Store<Transfer[]>([]);
const running = new Map<number, AbortController>();
let lastId = 0;
let lastRefresh = 0;

export function isActive({ state }: Transfer): boolean {
  return state === "waiting" || state === "sending";
}

function update(id: number, change: Partial<Transfer>): void {
  transfers.set(transfers.value.map((other) => (other.id === id ? { ...other, ...change } : other)));
}

async function send(transfer: Transfer, signal: AbortSignal): Promise<Partial<Transfer>> {
  const { id, file, overwrite } = transfer;
  try {
    // The upload's own condition is what protects the old file, so a failure to look is no matter.
    const taken =
      !overwrite && file.size > ASK_FIRST_BYTES && (await headObject(client, transfer).catch(() => null));
    if (taken) return { state: "exists" };
    await upload(client, transfer, file, {
      signal,
      ifAbsent: !overwrite,
      onProgress: ({ bytes }) => update(id, { sent: bytes }),
    });
    return { state: "done" };
  } catch (error) {
    if (isClientError(error, "PreconditionFailed")) return { state: "exists" };
    return { state: "failed", error: signal.aborted ? "Cancelled." : messageOf(error) };
  }
}

async function run(transfer: Transfer): Promise<void> {
  const controller = new AbortController();
  running.set(transfer.id, controller);
  update(transfer.id, { state: "sending", sent: 0 });
  update(transfer.id, await send(transfer, controller.signal));
  running.delete(transfer.id);
  advance();
  if (running.size === 0 || Date.now() - lastRefresh > REFRESH_EVERY_MS) {
    lastRefresh = Date.now();
    refresh();
  }
}

function advance(): void {
  const waiting = transfers.value.filter(({ state }) => state === "waiting");
  for (const transfer of waiting.slice(0, FILES_AT_ONCE - running.size)) void run(transfer);
}

export function enqueue(
  files: PickedFile[],
  to: { bucket: string; prefix: string; versioned: boolean },
): void {
  const added = files.map(
    ({ file, path }): Transfer => ({
      id: ++lastId,
      bucket: to.bucket,
      key: to.prefix + path,
      file,
      overwrite: to.versioned,
      state: "waiting",
      sent: 0,
    }),
  );
  transfers.set([...transfers.value, ...added]);
  advance();
}

/** Tries a failed upload again, or lets one replace the file that has its name. */
export function resume({ id, state, overwrite }: Transfer): void {
  update(id, { state: "waiting", sent: 0, overwrite: overwrite || state === "exists" });
  advance();
}

export function cancel({ id }: Transfer): void {
  const controller = running.get(id);
  if (controller) controller.abort();
  else update(id, { state: "failed", error: "Cancelled." });
}

export function clearTransfers(): void {
  transfers.set([]);
  for (const controller of running.values()) controller.abort();
}
