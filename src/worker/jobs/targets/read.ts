// Reads the journal for one target. D1 drops a change once it is shipped, so this reads the pieces in R2. The
// cursor carries the rules that were in force at its place, so a new rule never applies to an earlier change.

import { log } from "../../../shared/log.ts";
import { MiB } from "../../core/bytes.ts";
import { sql } from "../../core/database.ts";
import { reserveMemory } from "../../core/memory.ts";
import type { Runtime } from "../../core/runtime.ts";
import { BUCKETS, VERSIONS } from "../../core/tables.ts";
import { nullIfDamaged } from "../../store/archive/archive.ts";
import {
  type Change,
  JOURNAL_PREFIX,
  type Piece,
  pieceKey,
  pieceNumber,
  readPiece,
} from "../../store/archive/pieces.ts";
import { listObjects } from "../../store/blobs/list.ts";
import { bucketsQuery } from "../../store/buckets.ts";
import { archiveOf } from "../../store/journal/r2.ts";
import type { BucketConfig } from "../../store/model.ts";
import { namesTarget, type Target } from "../../store/targets/records.ts";
import type { Entry, Kind, Subscription, TargetRule } from "./kind.ts";

/** A full piece as text, as objects, and as the statements that are made of it. */
const PIECE_MEMORY = 12 * MiB;

export interface Cursor {
  /** The last piece that has been read. */
  piece: number;
  /** The last one that concerned the target. */
  taken: number;
  buckets: Subscription[];
}

export interface Reading {
  entries: Entry[];
  cursor: Cursor;
}

interface Reader {
  target: Target;
  kind: Kind;
  cursor: Cursor;
  /** The number of the empty piece with which the last recovery began. A recovery's writes are not journaled. */
  fence: number;
}

type RuleFinder = (config: BucketConfig) => TargetRule[];

function placeOf(piece: number, index: number): string {
  return (piece.toString(16).padStart(12, "0") + index.toString(16).padStart(4, "0")).toUpperCase();
}

/** Null unless the change is to a bucket's configuration. */
function configAfter({ table, op, row }: Change): BucketConfig | null {
  if (table !== BUCKETS.name) return null;
  return op === "delete" ? {} : JSON.parse(String(row.config ?? null));
}

function follow(cursor: Cursor, { number, changes }: Piece, rulesOf: RuleFinder): Reading {
  const buckets = new Map(cursor.buckets.map((bucket) => [bucket.id, bucket]));
  const entries = changes.flatMap((change, index): Entry[] => {
    const { table, row } = change;
    if (table === VERSIONS.name) {
      const bucket = buckets.get(Number(row.bucket_id));
      return bucket ? [{ type: "version", bucket, change, place: placeOf(number, index) }] : [];
    }
    const config = configAfter(change);
    if (!config) return [];
    const rules = rulesOf(config);
    const before = buckets.get(Number(row.id))?.rules ?? [];
    if (JSON.stringify(rules) === JSON.stringify(before)) return [];
    const bucket = { id: Number(row.id), name: String(row.name), region: config.region, rules };
    if (rules.length > 0) buckets.set(bucket.id, bucket);
    else buckets.delete(bucket.id);
    return [{ type: "rules", bucket, before }];
  });
  const taken = entries.length > 0 ? number : cursor.taken;
  return { entries, cursor: { piece: number, taken, buckets: [...buckets.values()] } };
}

/** The last of the pieces that are missing from this one on, or itself if it is only damaged. */
async function endOfGap({ r2 }: Runtime, number: number): Promise<number> {
  const { objects } = await listObjects(r2, { prefix: JOURNAL_PREFIX, after: pieceKey(number) });
  const [next = number + 1] = objects.flatMap(({ key }) => pieceNumber(key) ?? []);
  return next - 1;
}

/** Reads the piece after the cursor, and hands what concerns the target to `use`. */
export async function readNext(
  runtime: Runtime,
  { target, kind, cursor, fence }: Reader,
  use: (reading: Reading) => Promise<void>,
): Promise<void> {
  const rulesOf: RuleFinder = (config) => kind.rulesOf(config).filter((rule) => rule.target === target.name);
  const number = cursor.piece + 1;

  // Rules may have changed within the gap, so the buckets' current rules are used from here on.
  async function acrossGap(piece: number): Promise<Reading> {
    log("feed gap", { target: target.name, first_piece: number, last_piece: piece });
    const present = await runtime.db.read(bucketsQuery(sql`WHERE ${namesTarget(target)}`));
    const buckets = present.map(({ id, name, config }) => ({
      id,
      name,
      region: config.region,
      rules: rulesOf(config),
    }));
    return { entries: [{ type: "gap", buckets }], cursor: { piece, taken: piece, buckets } };
  }

  const reservation = await reserveMemory(PIECE_MEMORY);
  try {
    const piece = await readPiece(archiveOf(runtime), number).catch(nullIfDamaged);
    const isFence = number === fence && piece?.changes.length === 0;
    const reading =
      piece && !isFence
        ? follow(cursor, piece, rulesOf)
        : await acrossGap(piece ? number : await endOfGap(runtime, number));
    await use(reading);
  } finally {
    reservation.release();
  }
}
