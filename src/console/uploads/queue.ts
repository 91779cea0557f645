// The queue of uploads. It lives outside the component tree, so uploads go on while the user moves between
// pages.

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

export interface Upload extends ObjectRef {
  id: number;
  file: File;
  /** False where replacing would lose the old file, until the user agrees. */
  overwrite: boolean;
  state: "waiting" | "sending" | "done" | "exists" | "failed";
  sent: number;
  error?: string;
}

export const uploads = new Store<Upload[]>([]);
const running = new Map<number, AbortController>();
let lastId = 0;
let lastRefresh = 0;

export function isActive({ state }: Upload): boolean {
  return state === "waiting" || state === "sending";
}

function update(id: number, change: Partial<Upload>): void {
  uploads.set(uploads.value.map((other) => (other.id === id ? { ...other, ...change } : other)));
}

async function send(item: Upload, signal: AbortSignal): Promise<Partial<Upload>> {
  const { id, file, overwrite } = item;
  try {
    // This HEAD only saves time, so its failure is ignored. It is `ifAbsent` below that protects the old
    // file.
    const taken =
      !overwrite && file.size > ASK_FIRST_BYTES && (await headObject(client, item).catch(() => null));
    if (taken) return { state: "exists" };
    await upload(client, item, file, {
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

async function run(item: Upload): Promise<void> {
  const controller = new AbortController();
  running.set(item.id, controller);
  update(item.id, { state: "sending", sent: 0 });
  update(item.id, await send(item, controller.signal));
  running.delete(item.id);
  startWaitingUploads();
  if (running.size === 0 || Date.now() - lastRefresh > REFRESH_EVERY_MS) {
    lastRefresh = Date.now();
    refresh();
  }
}

function startWaitingUploads(): void {
  const waiting = uploads.value.filter(({ state }) => state === "waiting");
  for (const item of waiting.slice(0, FILES_AT_ONCE - running.size)) void run(item);
}

export function enqueue(
  files: PickedFile[],
  to: { bucket: string; prefix: string; versioned: boolean },
): void {
  const added = files.map(
    ({ file, path }): Upload => ({
      id: ++lastId,
      bucket: to.bucket,
      key: to.prefix + path,
      file,
      overwrite: to.versioned,
      state: "waiting",
      sent: 0,
    }),
  );
  uploads.set([...uploads.value, ...added]);
  startWaitingUploads();
}

/** Tries a failed upload again, or lets one replace the file that has its name. */
export function resume({ id, state, overwrite }: Upload): void {
  update(id, { state: "waiting", sent: 0, overwrite: overwrite || state === "exists" });
  startWaitingUploads();
}

export function cancel({ id }: Upload): void {
  const controller = running.get(id);
  if (controller) controller.abort();
  else update(id, { state: "failed", error: "Cancelled." });
}

export function clearUploads(): void {
  uploads.set([]);
  for (const controller of running.values()) controller.abort();
}
