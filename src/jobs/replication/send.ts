// Sends one version's bytes: in one call, or in parts that a later turn can go on with.

import type { Bucket } from "../../store/model.ts";
import { buryCopies, type Copy } from "../../store/replication/copies.ts";
import type { OpenUpload } from "../../store/replication/queue.ts";
import type { Candidate } from "../../store/replication/unsent.ts";
import { versionIdOf } from "../../store/versions.ts";
import { findStretch, partSizeOf, payloadOf, readStretch, type Stretch } from "./bytes.ts";
import { completeUpload, createUpload, putObject, putPart } from "./calls.ts";
import type { Errand } from "./errand.ts";
import { type Payload, refusalOf } from "./remote.ts";

/** `gone`: the version was deleted or replaced meanwhile. `paused`: the turn is over. */
export type Sent = Copy | "gone" | "paused";

export interface Shipment {
  bucket: Bucket;
  candidate: Candidate;
  storageClass: string | undefined;
}

function findPart(errand: Errand, { bucket, candidate }: Shipment, index: number): Promise<Stretch | null> {
  const { key, seq, isNull, size } = candidate;
  const length = partSizeOf(size);
  const name = { key, seq, versionId: versionIdOf(seq, isNull) };
  return findStretch(errand.turn.runtime, bucket.name, name, { offset: index * length, length });
}

function bodyOf(errand: Errand, stretch: Stretch): Promise<Payload> {
  return payloadOf(stretch, () => errand.attended(readStretch(errand.turn.runtime, stretch)));
}

async function sendWhole(errand: Errand, shipment: Shipment): Promise<Sent> {
  const stretch = await findPart(errand, shipment, 0);
  if (!stretch) return "gone";
  const { version } = stretch;
  const body = await bodyOf(errand, stretch);
  const receipt = await errand.change([buryCopies(errand.row)], () =>
    putObject(errand.remote, version, shipment.storageClass, body),
  );
  return { ...receipt, place: "top", tags: JSON.stringify(version.tags) };
}

async function complete(errand: Errand, upload: OpenUpload): Promise<Sent> {
  const { remote, row } = errand;
  const receipt = await errand.change([buryCopies(row)], () => completeUpload(remote, row.key, upload));
  row.upload = null;
  // Ceph drops the tags that an upload began with. As they count as unknown, they are sent once more.
  return { ...receipt, place: "top", tags: upload.isTagged ? "unknown" : "[]" };
}

async function sendParts(errand: Errand, shipment: Shipment): Promise<Sent> {
  const { turn, remote, row } = errand;
  const { size } = shipment.candidate;
  const count = Math.ceil(size / partSizeOf(size));
  for (;;) {
    // After the last part, this only makes sure that the version is still there.
    const stretch = await findPart(errand, shipment, Math.min(row.upload?.etags.length ?? 0, count - 1));
    if (!stretch) return "gone";
    if (!row.upload) {
      row.upload = await createUpload(remote, stretch.version, shipment.storageClass);
      await errand.save();
    }
    if (row.upload.etags.length === count) return complete(errand, row.upload);
    row.upload.etags.push(await putPart(remote, row.key, row.upload, await bodyOf(errand, stretch)));
    row.attempts = 0;
    await errand.save([], { succeeded: true });
    if (turn.isSpent()) return "paused";
  }
}

export async function sendVersion(errand: Errand, shipment: Shipment): Promise<Sent> {
  const { row } = errand;
  const { seq, size } = shipment.candidate;
  if (row.upload?.seq !== seq) await errand.abandonUpload();
  if (size <= partSizeOf(size)) return sendWhole(errand, shipment);
  const isResumed = row.upload !== null;
  try {
    return await sendParts(errand, shipment);
  } catch (error) {
    // The target has dropped the upload, or it completed and the answer was lost. Either way, it begins again.
    if (!isResumed || refusalOf(error)?.code !== "NoSuchUpload") throw error;
    row.upload = null;
    return "paused";
  }
}
