// The format of the journal in R2: numbered pieces, each written once. A piece is a plain-text mark, followed by a
// blob that holds a run of changes. ../journal/ship.ts writes them.

import { concatBytes, fromUtf8, utf8 } from "../../core/bytes.ts";
import type { Row } from "../../core/tables.ts";
import { damagedObject, openBlob, sealBlob } from "../blobs/buffered.ts";
import type { EncryptionKeys } from "../blobs/seal.ts";
import {
  type Archive,
  decodeDocument,
  encodeDocument,
  nullIfDamaged,
  writtenByNewerRelease,
} from "./archive.ts";

export const JOURNAL_PREFIX = "journal/";
const JOURNAL_FORMAT = 1;

/** A place in the change log: an entry's time by D1's clock, and its number. */
export interface Moment {
  at: number;
  seq: number;
}

export interface Change extends Moment {
  table: string;
  op: "insert" | "update" | "delete";
  /** The new row, or for a delete the old one. The table's `large` column is included only if inserted or changed. */
  row: Row;
  /** The columns that an update changed. */
  changed?: string[];
  cause?: "delete" | "expiry" | "replica" | "bypass";
}

/** The first line of a piece. It is never encrypted. */
export interface Mark {
  /** The id of the index that wrote it. The newest piece names the owner of the bucket. */
  index: string;
  /** Random. Tells this piece from any other that was written for the same number, as after a rollback. */
  stamp: string;
}

export interface PieceFacts {
  /** The journal has every change made after this piece. 0 if it goes back to an empty index. */
  since: number;
  /** Set if the piece ends between two commits: up to that moment, all changes have been shipped. */
  settles: Moment | null;
  cutAt: number;
  /** A hash of the master key, which tells one deployment from another. */
  deployment: string | null;
}

export interface Piece extends Mark, PieceFacts {
  number: number;
  changes: Change[];
}

const MARK = /^VARVE JOURNAL ([0-9a-f]{16}) ([0-9a-f]{16})\n$/;
export const MARK_BYTES = 48;

export function pieceKey(number: number): string {
  return JOURNAL_PREFIX + String(number).padStart(12, "0");
}

export function pieceNumber(key: string): number | null {
  const [, digits] = /^journal\/(\d{12})$/.exec(key) ?? [];
  return digits ? Number(digits) : null;
}

export function decodeMark(bytes: Uint8Array): Mark | null {
  const [, index, stamp] = MARK.exec(fromUtf8(bytes.subarray(0, MARK_BYTES))) ?? [];
  return index && stamp ? { index, stamp } : null;
}

/** Including the mark gives two pieces with one number different AES keys, and makes an altered mark fail the check. */
function bindingName(number: number, { index, stamp }: Mark): string {
  return `${pieceKey(number)}/${index}/${stamp}`;
}

export async function encodePiece(keys: EncryptionKeys, piece: Piece): Promise<Uint8Array> {
  const { number, index, stamp, changes, ...facts } = piece;
  const blob = await sealBlob(keys, bindingName(number, piece), {
    descriptor: { kind: "journal", format: JOURNAL_FORMAT, ...facts },
    payload: encodeDocument(changes),
  });
  return concatBytes([utf8(`VARVE JOURNAL ${index} ${stamp}\n`), blob]);
}

/** A piece that is missing counts as damaged. */
export async function readPiece(archive: Archive, number: number): Promise<Piece> {
  const key = pieceKey(number);
  const stored = await archive.read(key);
  const mark = stored && decodeMark(stored);
  if (!stored || !mark) throw damagedObject(key, stored ? "has no mark" : "is missing");
  const name = bindingName(number, mark);
  const { descriptor, payload } = await openBlob(archive.keys, name, stored.subarray(MARK_BYTES));
  if (descriptor.format !== JOURNAL_FORMAT) throw writtenByNewerRelease(key);
  const { since, settles, cutAt, deployment } = descriptor as typeof descriptor & PieceFacts;
  return { number, ...mark, since, settles, cutAt, deployment, changes: decodeDocument(payload) };
}

/** The numbers of the pieces from `first` on. */
export async function listPieces(archive: Archive, first = 1): Promise<number[]> {
  const keys = await archive.list(JOURNAL_PREFIX, pieceKey(first - 1));
  return keys.flatMap((key) => pieceNumber(key) ?? []);
}

export interface JournalEnd {
  /** Where a replay stops. Any later pieces hold the start of a commit whose end was never shipped. */
  last: number;
  /** The newest piece that is readable and ends between two commits. */
  settled: Piece | null;
}

/** Searches back from the newest piece. A damaged piece is included in `last`, so that the replay reports it. */
export async function findJournalEnd(archive: Archive, numbers: readonly number[]): Promise<JournalEnd> {
  let last = 0;
  for (const number of numbers.toReversed()) {
    const piece = await readPiece(archive, number).catch(nullIfDamaged);
    if (piece?.settles !== null) last ||= number;
    if (piece?.settles) return { last, settled: piece };
  }
  return { last, settled: null };
}
