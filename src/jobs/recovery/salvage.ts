// Walks R2 for blobs that the index does not know, a folder at a time.

import { combine, firstRow, type Sql, sql } from "../../core/database.ts";
import type { Runtime } from "../../core/runtime.ts";
import { contentFolder } from "../../store/blobs/format.ts";
import { storedContentQuery } from "../../store/contents.ts";
import type { StoredContent } from "../../store/model.ts";
import {
  type ListedBlob,
  listBlobs,
  raiseHorizon,
  retireUnknown,
  unknownBlobs,
  unknownBlobsQuery,
} from "../../store/upkeep/holdings.ts";
import { abortUploads } from "../../store/uploads.ts";
import { note } from "./findings.ts";
import { type Described, describe, type Form, packedForms, wholeForms } from "./forms.ts";
import { salvageForm } from "./salvage-form.ts";
import type { Move, Recovery } from "./state.ts";

interface Folder {
  id: string;
  /** Those that the index does not know. */
  blobs: ListedBlob[];
  /** What the index has under this id. */
  known: "sound" | "damaged" | "upload" | null;
}

function healthOf({ content, reference }: StoredContent): "sound" | "damaged" {
  return content.damage || reference?.damage ? "damaged" : "sound";
}

/** Blobs written since the recovery began belong to the present index, or soon will. */
async function unknownAfter(
  runtime: Runtime,
  { beganAt }: Recovery,
  after: string,
): Promise<{ unknown: ListedBlob[]; next: string | null }> {
  const { blobs, next } = await listBlobs(runtime, after);
  const unknown = await runtime.db.read(
    unknownBlobsQuery(blobs.filter(({ writtenAt }) => writtenAt <= beganAt)),
  );
  return { unknown, next };
}

/** Hands the next folder that has unknown blobs to `handle`. */
async function visitFolder(
  runtime: Runtime,
  recovery: Recovery,
  handle: (folder: Folder) => Promise<Omit<Move, "cursor">>,
): Promise<Move> {
  let { unknown, next } = await unknownAfter(runtime, recovery, recovery.cursor);
  const id = unknown[0]?.contentId;
  if (id === undefined) return { steps: [], cursor: next };
  const folderEnd = `${contentFolder(id)}~`;
  const blobs = unknown.filter(({ contentId }) => contentId === id);
  while (next !== null && next < folderEnd) {
    ({ unknown, next } = await unknownAfter(runtime, recovery, next));
    blobs.push(...unknown.filter(({ contentId }) => contentId === id));
  }
  const { stored, upload } = await runtime.db.read(
    combine({
      stored: storedContentQuery(id),
      upload: firstRow<object>(sql`SELECT 1 FROM uploads WHERE id = ${id}`),
    }),
  );
  const known = stored ? healthOf(stored) : upload && "upload";
  return { ...(await handle({ id, blobs, known })), cursor: folderEnd };
}

function salvageWith(
  formsOf: (blobs: Described[]) => Form[],
): (runtime: Runtime, recovery: Recovery) => Promise<Move> {
  return (runtime, recovery) =>
    visitFolder(runtime, recovery, async ({ id, blobs, known }) => {
      if (known === "sound") return { steps: [] };
      const described: Described[] = [];
      for (const blob of blobs) {
        const description = await describe(runtime, blob);
        if (typeof description !== "string") described.push(description);
      }
      let bytes = 0;
      // An upload that the index has as open is left alone, unless a pack shows that it was completed.
      for (const form of formsOf(described).filter(({ complete }) => complete || known !== "upload")) {
        bytes += form.size;
        const steps = await salvageForm(runtime, id, form);
        // The horizon refuses the commit of an upload that was still on its way with these blobs.
        if (steps.length > 0) return { steps: [raiseHorizon(blobs), ...steps, abortUploads([id])], bytes };
      }
      return { steps: [], bytes };
    });
}

export const salvageWhole = salvageWith(wholeForms);

/** A pass of its own, since a delta's reference may itself have to be salvaged first. */
export const salvageDeltas = salvageWith(packedForms);

async function keepUnexplained(runtime: Runtime, { id, blobs }: Folder): Promise<Sql[]> {
  const [first] = blobs;
  const description = first ? await describe(runtime, first) : "";
  const bytes = blobs.reduce((total, { stored }) => total + stored, 0);
  const where = `${contentFolder(id)} holds ${blobs.length} blobs of ${bytes} bytes that make no object.`;
  return [
    sql`INSERT INTO unexplained (content_id, blob_id) SELECT content_id, blob_id FROM (${unknownBlobs(blobs)})`,
    typeof description === "string"
      ? note("unexplained", { contentId: id }, `${where} ${description}`)
      : note("unexplained", { contentId: id, bucket: description.bucket, key: description.key }, where),
  ];
}

/** Beside a sound content, further blobs are another form of the same bytes. All others are kept. */
export function accountForRest(runtime: Runtime, recovery: Recovery): Promise<Move> {
  return visitFolder(runtime, recovery, async (folder) => ({
    steps: folder.known === "sound" ? retireUnknown(folder.blobs) : await keepUnexplained(runtime, folder),
  }));
}
