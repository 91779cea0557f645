// Which encryption keys the stored data needs, and which of them are configured. The triggers `content_keys_*`,
// `part_keys_*` and `job_keys_*` count the blobs of each key in `key_usage`.

import { VarveError } from "../../../shared/errors.ts";
import type { Settings } from "../../../shared/settings.ts";
import { type Query, rows, sql } from "../../core/database.ts";
import { currentKeyId } from "../blobs/seal.ts";
import type { Position } from "../journal/position.ts";
import { keptSnapshots, type Snapshots } from "./snapshots.ts";

export interface KeyUsage {
  /** Null for blobs that are not encrypted. */
  keyId: string | null;
  blobs: number;
  storedSize: number;
}

export const KEY_USAGE: Query<KeyUsage[]> = rows(sql`
  SELECT nullif(key_id, '') AS keyId, blob_count AS blobs, stored_size AS storedSize
  FROM key_usage WHERE blob_count > 0`);

/** The current key first, if there is one. */
export function configuredKeyIds(settings: Settings): string[] {
  const keys = [settings.encryptionKey, ...settings.oldEncryptionKeys];
  return [...new Set(keys.flatMap((encryptionKey) => currentKeyId({ ...settings, encryptionKey }) ?? []))];
}

export function keyIdsOf(usage: readonly KeyUsage[]): string[] {
  return usage.flatMap(({ keyId }) => keyId ?? []);
}

/**
 * The keys that the archive needs: those of the kept snapshots, and of the journal since the older one. `held` is the
 * oldest piece that a target has yet to read, which may be older still.
 */
export function archiveKeyIds(
  snapshots: Snapshots,
  { keys }: Position,
  held: number | null = null,
): string[] {
  const kept = keptSnapshots(snapshots);
  const start = Math.min(kept[0]?.piece ?? 0, held ?? Number.POSITIVE_INFINITY);
  const ofJournal = Object.entries(keys).flatMap(([keyId, lastPiece]) => (lastPiece >= start ? keyId : []));
  const ofSnapshots = [...kept, snapshots.running].flatMap((snapshot) => snapshot?.neededKeyIds ?? []);
  return [...new Set([...ofSnapshots, ...ofJournal])];
}

/**
 * Throws if stored data needs a key that is not configured. The current key may then be a typing error, so neither
 * re-encryption nor a snapshot may use it.
 */
export function requireKeys(settings: Settings, usage: readonly KeyUsage[]): void {
  const configured = configuredKeyIds(settings);
  const missing = keyIdsOf(usage).filter((keyId) => !configured.includes(keyId));
  if (missing.length === 0) return;
  throw new VarveError(
    "EncryptionKeyUnavailable",
    `Stored data is encrypted with a key that is not set (id ${missing.join(", ")}). Put it in ` +
      "VARVE_ENCRYPTION_KEY or VARVE_OLD_ENCRYPTION_KEYS. Nothing has been changed or lost.",
  );
}
