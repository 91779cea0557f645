// Blobs that the record does not account for. If they were written before there was a journal, they are the only
// trace of their write, and the newest one for a key takes that key. Any others are reported, and never take a real
// key.

import { timeOfId } from "../worker/core/ids.ts";
import { CONTENTS, GARBAGE } from "../worker/core/tables.ts";
import { recoveredKey } from "../worker/jobs/recovery/findings.ts";
import type { Form } from "../worker/jobs/recovery/forms.ts";
import { contentFolder } from "../worker/store/blobs/format.ts";
import { inBatches } from "./batches.ts";
import type { ListedBucket } from "./bucket.ts";
import type { Contents, Folder } from "./contents.ts";
import type { MissingKeys } from "./missing-keys.ts";
import type { Replayed } from "./replay.ts";
import type { Problem, RescuedObject } from "./types.ts";

interface Context {
  bucket: ListedBucket;
  replayed: Replayed;
  contents: Contents;
  recorded: RescuedObject[];
  salvage: boolean;
  missingKeys: MissingKeys;
  isWanted(name: { bucket: string; key: string }): boolean;
}

/** The ids of the folders, oldest first. */
function unrecordedFolders({ bucket, replayed: { tables, exact, hasHoles }, recorded }: Context): string[] {
  const used = new Set(recorded.map(({ contentId }) => contentId));
  const isKnown = (id: string): boolean =>
    used.has(id) ||
    tables.released.has(id) ||
    (!hasHoles && tables.find(CONTENTS.name, id) !== undefined) ||
    // Without an exact record, an open upload may have been completed since.
    (exact && tables.find("uploads", id) !== undefined);
  return [...bucket.folders]
    .filter(
      ([id, blobs]) => !isKnown(id) && blobs.some(({ blobId }) => !tables.find(GARBAGE.name, id, blobId)),
    )
    .map(([id]) => id);
}

function objectOf(id: string, { pieces: [{ bucket, key }], size, sha256 }: Form): RescuedObject {
  const times = { versionId: `recovered-${id}`, isLatest: true, modifiedAt: timeOfId(id) };
  return { bucket, key, ...times, size, etag: null, sha256, contentId: id, origin: "blobs" };
}

/**
 * A write from before the snapshot never replaces a recorded version: had it been accepted, the snapshot would have
 * it.
 */
function supersedes({ modifiedAt }: RescuedObject, holder: RescuedObject, { snapshot }: Replayed): boolean {
  return holder.origin === "blobs" || modifiedAt >= Math.max(holder.modifiedAt, snapshot?.beganAt ?? 0);
}

function unexplained(id: string, { inspected: [blob], faults }: Folder, outcome: string): Problem {
  const whose = blob ? [`It was written for s3://${blob.bucket}/${blob.key}.`] : [];
  const message = ["No record explains it.", ...whose, ...new Set(faults), outcome].join(" ").trim();
  return { kind: "unexplained", name: contentFolder(id), message };
}

/** The objects come newest first. A recorded version that one of them supersedes loses its `isLatest`. */
export async function findUnrecorded(
  context: Context,
): Promise<{ objects: RescuedObject[]; problems: Problem[] }> {
  const { replayed, contents, recorded, salvage, missingKeys, isWanted } = context;
  const nameOf = ({ bucket, key }: RescuedObject): string => `${bucket}/${key}`;
  const latest = new Map(
    recorded.filter(({ isLatest }) => isLatest).map((object) => [nameOf(object), object]),
  );
  const objects: RescuedObject[] = [];
  const problems: Problem[] = [];
  const folders = inBatches(unrecordedFolders(context), async (id) => ({
    id,
    folder: await contents.folder(id),
  }));
  for await (const { id, folder } of folders) {
    if (folder.lacksKey) {
      for (const fault of folder.faults) missingKeys.add(contentFolder(id), fault);
      continue;
    }
    const [blob] = folder.inspected;
    if (blob && !isWanted(blob)) continue;
    const form = folder.forms.find(({ complete }) => complete) ?? folder.forms[0];
    if (!form || (replayed.exact && !salvage)) {
      problems.push(unexplained(id, folder, form ? "--salvage makes an object of it." : ""));
      continue;
    }
    const object = objectOf(id, form);
    if (form.complete && object.modifiedAt < replayed.journalBeganAt) {
      const holder = latest.get(nameOf(object));
      object.isLatest = !holder || supersedes(object, holder, replayed);
      if (holder) holder.isLatest = !object.isLatest;
      if (object.isLatest) latest.set(nameOf(object), object);
      for (const message of folder.faults)
        problems.push({ kind: "unexplained", name: contentFolder(id), message });
    } else {
      object.key = recoveredKey(object.key, id);
      const doubt = form.complete ? "" : ", and may be only its start";
      problems.push(unexplained(id, folder, `It is given as ${object.key}${doubt}.`));
    }
    objects.push(object);
  }
  return { objects: objects.reverse(), problems };
}
