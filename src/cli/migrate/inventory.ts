// The objects that a source bucket holds for its users, whether DeltaGlider wrote it or not.

import { forEachConcurrently } from "../../client/concurrency.ts";
import { type Client, headObject, type ObjectHead } from "../../client/index.ts";
import { usageError } from "../arguments.ts";
import { sumOf } from "../output/format.ts";
import type { Filter } from "../transfer/filter.ts";
import { type Entry, inReleaseOrder, isFolderMarker, listRemote } from "../transfer/listing.ts";
import { nameOf, type Remote } from "../transfer/location.ts";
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
  /** What these objects take up in the source, with their references. */
  storedBytes: number;
}

const PARALLEL_HEADS = 8;

type Stored = Entry<Remote>;

interface Layout {
  /** The keys of DeltaGlider's references. */
  references: Set<string>;
  deltas: Map<Stored, ObjectHead>;
}

function isReferenceKey(key: string): boolean {
  return referenceKeyFor(key) === key;
}

/** Names alone prove nothing, so each object that is named like DeltaGlider's is asked for its metadata. */
async function readLayout(client: Client, stored: Map<string, Stored>): Promise<Layout> {
  const suspects = [...stored.values()].filter(
    ({ place: { key } }) => key.endsWith(DELTA_SUFFIX) || isReferenceKey(key),
  );
  const heads = new Map<Stored, ObjectHead>();
  const references = new Set<string>();
  await forEachConcurrently(suspects, PARALLEL_HEADS, async (entry) => {
    const head = await headObject(client, entry.place);
    heads.set(entry, head);
    // One marked object is enough to tell that the folder's reference is DeltaGlider's.
    const reference = referenceKeyFor(entry.place.key);
    if (notesOf(head) && stored.has(reference)) references.add(reference);
  });
  const deltas = [...heads].filter(
    ([{ place }, head]) =>
      !isReferenceKey(place.key) && isDelta(head, references.has(referenceKeyFor(place.key))),
  );
  return { references, deltas: new Map(deltas) };
}

function rebuiltFrom(entry: Stored, head: ObjectHead, reference: Remote | undefined): SourceObject {
  const notes = notesOf(head);
  return {
    ...entry,
    name: entry.name.slice(0, -DELTA_SUFFIX.length),
    size: Number(notes?.["file-size"]) || 0,
    delta: { reference, sha256: notes?.["file-sha256"]?.toLowerCase() },
  };
}

export async function takeInventory(client: Client, folder: Remote, filter: Filter): Promise<Inventory> {
  const listed = await listRemote(client, folder, () => true);
  if (listed.length === 0 && folder.key !== "") throw usageError(`There is no folder ${nameOf(folder)}.`);
  const kept = listed.filter(
    (entry) => !isInternal(entry.place.key) && !(entry.name === "" && isFolderMarker(entry)),
  );
  const stored = new Map(kept.map((entry) => [entry.place.key, entry]));
  const { references, deltas } = await readLayout(client, stored);

  const plain = kept.filter((entry) => !deltas.has(entry) && !references.has(entry.place.key));
  const byName = new Map<string, SourceObject>(plain.map((entry) => [entry.name, entry]));
  for (const [entry, head] of deltas) {
    const object = rebuiltFrom(entry, head, stored.get(referenceKeyFor(entry.place.key))?.place);
    const twin = byName.get(object.name);
    if (!twin || createdAt(head) >= createdAt(await headObject(client, twin.place)))
      byName.set(object.name, object);
  }

  const objects = [...byName.values()].filter(({ name }) => filter(name)).sort(inReleaseOrder);
  const needed = new Set(objects.flatMap(({ place, delta }) => [place.key, delta?.reference?.key]));
  return {
    objects,
    isDeltaGlider: references.size + deltas.size > 0,
    storedBytes: sumOf(kept, ({ place, size }) => (needed.has(place.key) ? size : 0)),
  };
}
