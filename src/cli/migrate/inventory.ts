// The objects that a source bucket holds for its users, whether DeltaGlider wrote it or not.

import { forEachConcurrently } from "../../client/concurrency.ts";
import { type Client, headObject, type ObjectHead } from "../../client/index.ts";
import { sumOf } from "../output/format.ts";
import type { Filter } from "../transfer/filter.ts";
import { type Entry, inReleaseOrder, listRemote } from "../transfer/listing.ts";
import type { Remote } from "../transfer/location.ts";
import { createdAt, DELTA_SUFFIX, isDelta, isInternal, notesOf, referenceKeyFor } from "./deltaglider.ts";

/** For a delta, `name` and `size` are the rebuilt object's, and `place` is where the delta is. */
export interface SourceObject extends Entry<Remote> {
  delta?: {
    /** Undefined if the folder has lost it. */
    reference: Remote | undefined;
    sha256: string | undefined;
  };
}

export interface Inventory {
  objects: SourceObject[];
  isDeltaGlider: boolean;
  /** What the source takes up as it is stored. */
  storedBytes: number;
}

const PARALLEL_HEADS = 8;

function isReferenceKey(key: string): boolean {
  return referenceKeyFor(key) === key;
}

export async function takeInventory(client: Client, folder: Remote, filter: Filter): Promise<Inventory> {
  const listed = await listRemote(client, folder, () => true);
  const byKey = new Map(listed.map((entry) => [entry.place.key, entry]));
  const objects = new Map<string, SourceObject>(listed.map((entry) => [entry.name, entry]));
  const deltas: [Entry<Remote>, ObjectHead][] = [];
  const references = new Set<string>();

  const suspects = listed.filter(
    ({ place: { key } }) => !isInternal(key) && (key.endsWith(DELTA_SUFFIX) || isReferenceKey(key)),
  );
  const heads = new Map<string, ObjectHead>();
  await forEachConcurrently(suspects, PARALLEL_HEADS, async ({ place }) => {
    const head = await headObject(client, place);
    heads.set(place.key, head);
    // One marked object is enough to tell that the folder's reference is DeltaGlider's.
    const reference = referenceKeyFor(place.key);
    if (notesOf(head) && byKey.has(reference)) references.add(reference);
  });
  for (const entry of suspects) {
    const { key } = entry.place;
    const head = heads.get(key);
    const wasDelta = head && !isReferenceKey(key) && isDelta(head, references.has(referenceKeyFor(key)));
    if (wasDelta) deltas.push([entry, head]);
    if (wasDelta || references.has(key)) objects.delete(entry.name);
  }

  for (const [entry, head] of deltas) {
    const name = entry.name.slice(0, -DELTA_SUFFIX.length);
    const rival = objects.get(name);
    if (rival && createdAt(await headObject(client, rival.place)) > createdAt(head)) continue;
    const notes = notesOf(head);
    const delta = {
      reference: byKey.get(referenceKeyFor(entry.place.key))?.place,
      sha256: notes?.["file-sha256"]?.toLowerCase(),
    };
    objects.set(name, { ...entry, name, size: Number(notes?.["file-size"]) || 0, delta });
  }

  return {
    objects: [...objects.values()]
      .filter(({ name, place }) => !isInternal(place.key) && filter(name))
      .sort(inReleaseOrder),
    isDeltaGlider: references.size > 0 || deltas.length > 0,
    storedBytes: sumOf(listed, ({ size }) => size),
  };
}
