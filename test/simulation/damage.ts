// Damages objects in R2 on purpose. Each key is noted in `world.damaged`, and the product may call no other damaged.

import { pieceKey } from "../../src/worker/store/archive/pieces.ts";
import type { Snapshots } from "../../src/worker/store/maintenance/snapshots.ts";
import { heldKeys } from "./invariants.ts";
import type { World } from "./world.ts";

/** The last byte before the object's final checksum. */
const HARMED_BYTE = -5;

export function harm({ dice, r2, damaged }: World, key: string | undefined) {
  const stored = r2.objects.get(key ?? "");
  if (!key || !stored || damaged.has(key)) return false;
  damaged.add(key);
  const bytes = stored.bytes.with(HARMED_BYTE, (stored.bytes.at(HARMED_BYTE) ?? 0) ^ 1);
  if (dice.chance(0.7)) r2.objects.set(key, { ...stored, bytes });
  else r2.objects.delete(key);
  return true;
}

export function damageBlob(world: World) {
  return harm(world, world.dice.pick(heldKeys(world)));
}

export function snapshotsOf({ d1 }: World): Partial<Snapshots> {
  const [row] = d1.all<{ value: string }>("SELECT value FROM state WHERE name = 'snapshots'");
  return JSON.parse(row?.value ?? "{}");
}

/** Damages a record that recovery can do without: a part of either snapshot, or a piece between the two. */
export function damageSpareRecord(world: World) {
  const { r2, dice, damaged } = world;
  const { previous, complete } = snapshotsOf(world);
  if (!previous || !complete || [...damaged].some((key) => !key.startsWith("blobs/"))) return false;
  const between = r2
    .keys("journal/")
    .filter((key) => key > pieceKey(previous.piece ?? 0) && key < pieceKey(complete.piece ?? 0));
  const parts = [complete, complete, previous].map(({ id }) => r2.keys(`snapshots/${id}/`));
  return harm(world, dice.pick(dice.pick([between, ...parts])));
}
