import { deleteObjects, type ObjectRef } from "../../client/index.ts";
import type { BucketSummary } from "../../contract/storage.ts";
import { client } from "../lib/api.ts";
import { count } from "../lib/format.ts";
import { linkHere, navigate } from "../lib/router.ts";
import { confirmFirst } from "../ui/dialog.tsx";
import { type Chosen, objectsOf, subjectOf } from "./selection.ts";

const BATCH_SIZE = 1000;

type Target = Omit<ObjectRef, "bucket">;

/** Deletes a batch at a time, so that a folder of any size fits in memory. Gives how many went. */
export async function removeAll(bucket: string, targets: AsyncIterable<Target>): Promise<number> {
  const batch: Target[] = [];
  let removed = 0;
  async function flush(): Promise<void> {
    const failures = await deleteObjects(client, bucket, batch);
    removed += batch.splice(0).length - failures.length;
    const [failure] = failures;
    if (failure)
      throw new Error(`Deleted ${count(removed, "file")}, but not ${failure.key}: ${failure.message}`);
  }
  for await (const target of targets) {
    if (batch.push(target) === BATCH_SIZE) await flush();
  }
  await flush();
  return removed;
}

export function confirmRemoval(bucket: BucketSummary, entries: Chosen[]): void {
  const folders = entries.some(({ kind }) => kind === "folder")
    ? "A folder goes with everything in it. "
    : "";
  const undo =
    bucket.versioning === "Enabled"
      ? "This bucket keeps versions, so deleted files can be restored."
      : "This cannot be undone.";
  confirmFirst({
    title: `Delete ${subjectOf(entries)}?`,
    consequence: folders + undo,
    action: "Delete",
    async run() {
      const removed = await removeAll(bucket.name, objectsOf(bucket.name, entries));
      navigate(linkHere({ key: null, version: null }), { replace: true });
      return `Deleted ${count(removed, "file")}.`;
    },
  });
}
