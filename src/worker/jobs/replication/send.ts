// Sends one version's bytes: in one call, or as a multipart upload that a later run can continue.

import type { Bucket, Version } from "../../store/model.ts";
import { buryCopies, type Copy } from "../../store/replication/copies.ts";
import type { OpenUpload } from "../../store/replication/queue.ts";
import type { Candidate } from "../../store/replication/unsent.ts";
import { versionIdOf } from "../../store/versions.ts";
import { connectionsFor, findRange, partSizeOf, type VersionRange, withPayload } from "./bytes.ts";
import { completeUpload, createUpload, putObject, putPart, type Receipt } from "./calls.ts";
import type { KeyTask } from "./key-task.ts";
import { isPermanent, type Payload, refusalOf, type Sender } from "./remote.ts";

/** `gone`: the version was deleted or replaced meanwhile. `paused`: a later run has to continue. */
export type Sent = Copy | "gone" | "paused";

export interface Shipment {
  bucket: Bucket;
  candidate: Candidate;
  storageClass: string | undefined;
}

function findPart(
  task: KeyTask,
  { bucket, candidate }: Shipment,
  index: number,
): Promise<VersionRange | null> {
  const { key, seq, isNull, size } = candidate;
  const length = partSizeOf(size);
  const name = { key, seq, versionId: versionIdOf(seq, isNull) };
  return findRange(task.batcher, bucket.name, name, { offset: index * length, length });
}

function transfer<T>(
  task: KeyTask,
  part: VersionRange,
  call: (remote: Sender, body: Payload) => Promise<T>,
): Promise<T> {
  return task.withConnections(connectionsFor(part), (remote) =>
    withPayload(
      task.runtime,
      part,
      (chunks) => task.renewingLease(chunks),
      (body) => call(remote, body),
    ),
  );
}

/**
 * R2 refuses an upload that has tags, and so does any server if the access key may not tag. So retry without them.
 */
async function retryingUntagged<T>(version: Version, call: (version: Version) => Promise<T>): Promise<T> {
  return call(version).catch((error: unknown) => {
    if (version.tags.length === 0 || !isPermanent(error)) throw error;
    return call({ ...version, tags: [] });
  });
}

/** Some servers silently drop an upload's tags, as Ceph does for one in parts. "unknown" has them checked next. */
function copyFrom(receipt: Receipt, isTagged: boolean): Copy {
  return { ...receipt, place: "top", tags: isTagged ? "unknown" : "[]" };
}

async function sendWhole(task: KeyTask, shipment: Shipment): Promise<Sent> {
  const part = await findPart(task, shipment, 0);
  if (!part) return "gone";
  const put = (version: Version): Promise<Receipt> =>
    transfer(task, part, (remote, body) => putObject(remote, version, shipment.storageClass, body));
  const receipt = await task.change([buryCopies(task.row)], () => retryingUntagged(part.version, put));
  return copyFrom(receipt, part.version.tags.length > 0);
}

async function complete(task: KeyTask, upload: OpenUpload): Promise<Sent> {
  const { remote, row } = task;
  const receipt = await task.change([buryCopies(row)], () => completeUpload(remote, row.key, upload));
  row.upload = null;
  return copyFrom(receipt, upload.isTagged);
}

async function sendParts(task: KeyTask, shipment: Shipment): Promise<Sent> {
  const { remote, row } = task;
  const { size } = shipment.candidate;
  const count = Math.ceil(size / partSizeOf(size));
  for (;;) {
    // After the last part, this only makes sure that the version is still there.
    const part = await findPart(task, shipment, Math.min(row.upload?.etags.length ?? 0, count - 1));
    if (!part) return "gone";
    if (!row.upload) {
      row.upload = await retryingUntagged(part.version, (one) =>
        createUpload(remote, one, shipment.storageClass),
      );
      await task.save();
    }
    const { upload } = row;
    if (upload.etags.length === count) return complete(task, upload);
    upload.etags.push(await transfer(task, part, (sender, body) => putPart(sender, row.key, upload, body)));
    row.attempts = 0;
    await task.save([], { succeeded: true });
    if (task.isRunOver) return "paused";
  }
}

export async function sendVersion(task: KeyTask, shipment: Shipment): Promise<Sent> {
  const { row } = task;
  const { seq, size } = shipment.candidate;
  if (row.upload?.seq !== seq) await task.abandonUpload();
  if (size <= partSizeOf(size)) return sendWhole(task, shipment);
  const isResumed = row.upload !== null;
  try {
    return await sendParts(task, shipment);
  } catch (error) {
    // The target has dropped the upload, or it completed and the answer was lost. Either way, it begins again.
    if (!isResumed || refusalOf(error)?.code !== "NoSuchUpload") throw error;
    row.upload = null;
    return "paused";
  }
}
