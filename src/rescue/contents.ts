// Finds and reads the bytes of a content: from the blobs that the record names, or else from others in its folder.

import { hasCode, VarveError } from "../shared/errors.ts";
import { CONTENTS } from "../worker/core/tables.ts";
import {
  contentOf,
  type Form,
  type InspectedBlob,
  type Inspection,
  inspectBlob,
  packedForms,
  wholeForms,
} from "../worker/jobs/recovery/forms.ts";
import { damagedObject } from "../worker/store/blobs/buffered.ts";
import { contentFolder } from "../worker/store/blobs/format.ts";
import { sealFor } from "../worker/store/blobs/seal.ts";
import type { Content, StoredContent } from "../worker/store/model.ts";
import { readContent } from "../worker/store/read.ts";
import { inBatches } from "./batches.ts";
import type { ListedBucket } from "./bucket.ts";
import { matching } from "./digest.ts";
import type { Tables } from "./tables.ts";
import type { Reading } from "./types.ts";

export interface Folder {
  /** Whole ones first. */
  forms: Form[];
  inspected: InspectedBlob[];
  /** For each blob whose descriptor could not be read, the reason. */
  faults: string[];
  /** Every one of its blobs is encrypted with a key that was not given. */
  lacksKey: boolean;
}

function contentOfForm(id: string, { pieces, size, sha256 }: Form): Content {
  const { referenceId = null } = pieces[0];
  return { ...contentOf(id, { size, referenceId, blobs: pieces.map(({ ref }) => ref) }), sha256 };
}

/** A blob that the source refuses must not keep the others from being rescued. */
function refusalOf(error: unknown): Inspection {
  if (hasCode(error, "ServiceUnavailable")) return { fault: error.message };
  throw error;
}

export class Contents {
  readonly #bucket: ListedBucket;
  readonly #tables: Tables;
  readonly #folders = new Map<string, Promise<Folder>>();

  constructor(bucket: ListedBucket, tables: Tables) {
    this.#bucket = bucket;
    this.#tables = tables;
  }

  /** Reads the front of every blob in it, once. */
  folder(id: string): Promise<Folder> {
    const folder = this.#folders.get(id) ?? this.#inspectFolder(id);
    this.#folders.set(id, folder);
    return folder;
  }

  async checkPresence(id: string, size: number): Promise<void> {
    for await (const { content, reference } of this.#stored(id, size)) {
      for (const one of reference ? [content, reference] : [content]) await this.#checkBlobs(one);
      return;
    }
  }

  async *readings(id: string, size: number): AsyncGenerator<Reading> {
    for await (const stored of this.#stored(id, size)) {
      const { sha256 } = stored.content;
      yield () => {
        const chunks = readContent(this.#bucket.blobSource(), stored, undefined, { uncached: true });
        return sha256 === null ? chunks : matching(chunks, sha256, contentFolder(id));
      };
    }
  }

  async #inspectFolder(id: string): Promise<Folder> {
    const inspected: InspectedBlob[] = [];
    const faults: string[] = [];
    const blobs = this.#bucket.folders.get(id) ?? [];
    let lacksKey = blobs.length > 0;
    for await (const one of inBatches(blobs, (blob) =>
      inspectBlob(this.#bucket.blobSource(), blob).catch(refusalOf),
    )) {
      lacksKey &&= "fault" in one && one.lacksKey === true;
      if ("fault" in one) faults.push(one.fault);
      else inspected.push(one.blob);
    }
    return { forms: [...wholeForms(inspected), ...packedForms(inspected)], inspected, faults, lacksKey };
  }

  async #checkBlobs({ id, blobs }: Content): Promise<void> {
    const sizes = new Map(this.#bucket.folders.get(id)?.map(({ blobId, stored }) => [blobId, stored]));
    for (const blob of blobs) {
      const [key, size] = [contentFolder(id) + blob.id, sizes.get(blob.id)];
      if (size !== blob.stored)
        throw damagedObject(key, size === undefined ? "is missing" : "has the wrong size");
      await sealFor(this.#bucket.keys, key, blob);
    }
  }

  #recorded(id: string): Content | null {
    const row = this.#tables.find(CONTENTS.name, id);
    if (!row) return null;
    const referenceId = row.reference_id ? String(row.reference_id) : null;
    const content = contentOf(id, {
      size: Number(row.size),
      referenceId,
      blobs: JSON.parse(String(row.blobs)),
    });
    return { ...content, sha256: row.sha256 ? String(row.sha256) : null };
  }

  /**
   * The recorded form, then the folder's other forms. With a record, another form counts only if a digest can check
   * it.
   */
  async *#forms(id: string): AsyncGenerator<Content> {
    const recorded = this.#recorded(id);
    if (recorded) yield recorded;
    for (const form of (await this.folder(id)).forms) {
      const content = { ...contentOfForm(id, form), sha256: recorded?.sha256 ?? form.sha256 };
      const isOther = content.blobs[0]?.id !== recorded?.blobs[0]?.id;
      if (!recorded || (isOther && content.sha256 !== null)) yield content;
    }
  }

  /** Every combination of a form of the content with a form of its reference. Throws if there is none. */
  async *#stored(id: string, size: number): AsyncGenerator<StoredContent> {
    if (size === 0)
      return yield { content: contentOf(id, { size, referenceId: null, blobs: [] }), reference: null };
    let [missingId, count] = [id, 0];
    for await (const content of this.#forms(id)) {
      if (content.size !== size) continue;
      missingId = content.referenceId ?? id;
      for await (const reference of content.referenceId ? this.#forms(content.referenceId) : [null]) {
        if (reference?.referenceId) continue;
        count++;
        yield { content, reference };
      }
    }
    if (count > 0) return;
    const [fault = "It is missing or incomplete."] = (await this.folder(missingId)).faults;
    throw new VarveError("DataDamaged", `It needs ${contentFolder(missingId)}. ${fault}`);
  }
}
