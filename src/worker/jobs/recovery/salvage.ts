// The salvage phases, which take one folder of unexplained blobs per move. They repair a damaged content from
// another of its forms that is still in R2. Where the journal does not reach, as in a store of the first release,
// they also make new objects from what the blobs' descriptors say.

import { firstRow, json, sql } from "../../core/database.ts";
import { abortUploads } from "../../store/uploads.ts";
import { addFinding } from "./findings.ts";
import { type Form, type InspectedBlob, inspectBlob, packedForms, wholeForms } from "./forms.ts";
import { salvageForm } from "./salvage-form.ts";
import { isExact, type Move, NOTHING_TO_DO, type Phase } from "./state.ts";
import { discardUnexplained, nextFolderQuery } from "./unexplained.ts";

function salvageWith(formsOf: (blobs: InspectedBlob[]) => Form[]): Phase {
  return async (runtime, recovery) => {
    const makesObjects = recovery.salvagesAll || !isExact(recovery);
    const blobs = await runtime.db.read(
      nextFolderQuery(recovery.cursor, sql`(${makesObjects} OR content_id IN (SELECT id FROM contents))`),
    );
    const id = blobs[0]?.contentId;
    if (id === undefined) return NOTHING_TO_DO;
    const inspected: InspectedBlob[] = [];
    for (const blob of blobs) {
      const inspection = await inspectBlob(runtime, blob);
      if ("blob" in inspection) inspected.push(inspection.blob);
    }
    const isOpen = await runtime.db.read(firstRow(sql`SELECT 1 FROM uploads WHERE id = ${id}`));

    let bytes = 0;
    // An upload that the index has as open is left alone, unless a pack shows that it was completed.
    for (const form of formsOf(inspected).filter(({ complete }) => complete || !isOpen)) {
      bytes += form.size;
      const salvaged = await salvageForm(runtime, id, form, recovery.journalBeganAt);
      if (salvaged.length === 0) continue;
      const used = sql`SELECT value FROM json_each(${json(form.pieces.map(({ ref }) => ref.id))})`;
      const steps = [
        ...salvaged,
        abortUploads([id]),
        sql`DELETE FROM unexplained WHERE content_id = ${id} AND blob_id IN (${used})`,
        ...(form.complete ? discardUnexplained(sql`content_id = ${id}`) : []),
      ];
      const { bucket, key } = form.pieces[0];
      const skip = (reason: string): Move => ({
        steps: [
          addFinding("not-restored", { bucket, key }, `Its data in R2 could not be salvaged: ${reason}`),
        ],
        cursor: id,
      });
      return { steps, cursor: id, bytes, ifRefused: skip };
    }
    return { steps: [], cursor: id, bytes };
  };
}

export const salvageWhole = salvageWith(wholeForms);

/** A pass of its own, since a delta's reference may itself have to be salvaged first. */
export const salvageDeltas = salvageWith(packedForms);
