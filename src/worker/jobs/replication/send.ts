// Sends one version's bytes: in one call, or in parts that a later turn can go on with.

import type { Bucket, Version } from "../../store/model.ts";
import { buryCopies, type Copy } from "../../store/replication/copies.ts";
import type { OpenUpload } from "../../store/replication/queue.ts";
import type { Candidate } from "../../store/replication/unsent.ts";
import { versionIdOf } from "../../store/versions.ts";
import { findStretch, lanesFor, partSizeOf, type Stretch, withPayload } from "./bytes.ts";
import { completeUpload, createUpload, putObject, putPart, type Receipt } from "./calls.ts";
import type { Errand } from "./errand.ts";
import { isLasting, type Payload, refusalOf, type Sender } from "./remote.ts";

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
  return findStretch(errand.ledger, bucket.name, name, { offset: index * length, length });
}

function transfer<T>(
  errand: Errand,
  stretch: Stretch,
  call: (remote: Sender, body: Payload) => Promise<T>,
): Promise<T> {
  return errand.onLanes(lanesFor(stretch), (remote) =>
    withPayload(
      errand.runtime,
      stretch,
      (chunks) => errand.attended(chunks),
      (body) => call(remote, body),
    ),
  );
}

/** R2 refuses an upload that has tags, and so does any server if the key may not tag. The bytes go all the same. */
async function evenUntagged<T>(version: Version, call: (version: Version) => Promise<T>): Promise<T> {
  return call(version).catch((error: unknown) => {
    if (version.tags.length === 0 || !isLasting(error)) throw error;
    return call({ ...version, tags: [] });
  });
}

/** Some servers drop an upload's tags without a word, as Ceph does for one in parts. So they are checked next. */
function copyFrom(receipt: Receipt, isTagged: boolean): Copy {
  return { ...receipt, place: "top", tags: isTagged ? "unknown" : "[]" };
}

async function sendWhole(errand: Errand, shipment: Shipment): Promise<Sent> {
  const stretch = await findPart(errand, shipment, 0);
  if (!stretch) return "gone";
  const put = (version: Version): Promise<Receipt> =>
    transfer(errand, stretch, (remote, body) => putObject(remote, version, shipment.storageClass, body));
  const receipt = await errand.change([buryCopies(errand.row)], () => evenUntagged(stretch.version, put));
  return copyFrom(receipt, stretch.version.tags.length > 0);
}

async function complete(errand: Errand, upload: OpenUpload): Promise<Sent> {
  const { remote, row } = errand;
  const receipt = await errand.change([buryCopies(row)], () => completeUpload(remote, row.key, upload));
  row.upload = null;
  return copyFrom(receipt, upload.isTagged);
}

async function sendParts(errand: Errand, shipment: Shipment): Promise<Sent> {
  const { remote, row } = errand;
  const { size } = shipment.candidate;
  const count = Math.ceil(size / partSizeOf(size));
  for (;;) {
    // After the last part, this only makes sure that the version is still there.
    const stretch = await findPart(errand, shipment, Math.min(row.upload?.etags.length ?? 0, count - 1));
    if (!stretch) return "gone";
    if (!row.upload) {
      row.upload = await evenUntagged(stretch.version, (one) =>
        createUpload(remote, one, shipment.storageClass),
      );
      await errand.save();
    }
    const { upload } = row;
    if (upload.etags.length === count) return complete(errand, upload);
    upload.etags.push(
      await transfer(errand, stretch, (sender, body) => putPart(sender, row.key, upload, body)),
    );
    row.attempts = 0;
    await errand.save([], { succeeded: true });
    if (errand.isLate) return "paused";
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
